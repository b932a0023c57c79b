// The little that our fixtures need of Playwright's types. The package does not depend on Playwright.

/** A fixture with a limit of its own does not use up the test's time. All that ours wait for has a limit already. */
export const UNTIMED = { timeout: 0 }

export interface TestInfo {
  readonly title: string
  readonly file: string
  /** The file, the titles of the enclosing blocks, and the test's own. */
  readonly titlePath: readonly string[]
  readonly status?: string
  readonly expectedStatus: string
  readonly retry: number
  readonly project: { readonly retries: number }
  readonly attachments: readonly { readonly name: string }[]
  attach(name: string, options: { body: string; contentType: string }): Promise<void>
}

export type Use<T> = (value: T) => Promise<void>

export function isRetried({ retry, project }: TestInfo): boolean {
  return retry < project.retries
}

export function hasFailed({ status, expectedStatus }: TestInfo): boolean {
  return status !== expectedStatus && status !== 'skipped'
}
