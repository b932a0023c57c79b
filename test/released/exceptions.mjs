/**
 * The released tests that assert a behaviour which has since been corrected on purpose. Each is excused only when
 * it fails in the way that the correction explains.
 */
export const EXCEPTIONS = [
  {
    test: "keeps a global client's database after a test's last attempt, and skips the rest",
    failure: /actual: \["passes","fails twice","fails twice","comes after"\]/,
    reason:
      "With keepFailed and a global client, the file's other tests used to be skipped after a failure. They now " +
      'run on a clean database.',
  },
]
