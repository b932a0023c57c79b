import fs from 'node:fs'
import { dirname, join, sep } from 'node:path'

/** The README and the pages under docs, in the checkout or in an installed copy. */
export function pagesIn(root) {
  const docs = fs.readdirSync(join(root, 'docs'), { recursive: true })
  return ['README.md', ...docs.map(name => `docs/${name.replaceAll(sep, '/')}`)].filter(page =>
    page.endsWith('.md'),
  )
}

/** Each link to a file, as `{ page, target, exists }`. */
export function linksIn(root) {
  return pagesIn(root).flatMap(page =>
    [...fs.readFileSync(join(root, page), 'utf8').matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(
      ([, target]) => ({
        page,
        target,
        exists: fs.existsSync(join(root, dirname(page), target)),
      }),
    ),
  )
}
