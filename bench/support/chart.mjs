import fs from 'node:fs'
import { rounded } from './measure.mjs'

const [WIDTH, LEFT, RIGHT, TOP, ROW] = [760, 270, 70, 44, 24]

/** Draws docs/performance.svg: a dot plot of times on a logarithmic axis. Rows marked `ours` stand out. */
export function saveChart(title, unit, results) {
  fs.writeFileSync(new URL('../../docs/performance.svg', import.meta.url), chart(title, unit, results))
}

function chart(title, unit, results) {
  const rows = results.toSorted((a, b) => a.mean - b.mean)
  const [low, high] = [Math.floor(Math.log10(rows[0].mean)), Math.ceil(Math.log10(rows.at(-1).mean))]
  const x = ms => (LEFT + ((Math.log10(ms) - low) / (high - low)) * (WIDTH - LEFT - RIGHT)).toFixed(1)
  const bottom = TOP + rows.length * ROW
  const grid = Array.from({ length: high - low + 1 }, (_, step) => 10 ** (low + step)).map(
    ms => `<path d="M${x(ms)} ${TOP - 6}V${bottom}" stroke="#ddd"/>
<text x="${x(ms)}" y="${bottom + 16}" text-anchor="middle" fill="#666">${ms} ${unit}</text>`,
  )
  const dots = rows.map(({ name, mean, ours }, index) => {
    const y = TOP + index * ROW + ROW / 2
    return `<g fill="${ours ? '#0b63c4' : '#555'}" font-weight="${ours ? 'bold' : 'normal'}">
<text x="${LEFT - 12}" y="${y + 4}" text-anchor="end">${name}</text><path d="M${LEFT} ${y}H${x(mean)}" stroke="#eee"/>
<circle cx="${x(mean)}" cy="${y}" r="5"/><text x="${Number(x(mean)) + 10}" y="${y + 4}">${rounded(mean)}</text></g>`
  })
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${bottom + 28}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="#fff"/><text x="12" y="22" font-size="15" font-weight="bold">${title}</text>
${[...grid, ...dots].join('\n')}
</svg>
`
}
