// Bounds on the work that a rule or a path can cause. Reaching one never allows more than an exact answer would.
// Limits on the size of input, which users need to know, stand beside their parsers.

export const WORK_LIMITS = {
  /** Segments looked at in one comparison of deny lists. Beyond it the comparison refuses. */
  denyComparisonSegments: 500_000,
  /** Paths tried, times the entries that judge each, in the search for an example. Beyond it the search is undecided. */
  exampleSearchSteps: 20_000_000,
  /** Readings of one ambiguous path, and the characters and segments in all of them. Beyond any, the path is refused. */
  readings: 32,
  readingCharacters: 64 * 1024,
  readingSegments: 512,
  /** Different procedures in one tRPC batch, and the characters read to find them. Beyond either, it is refused. */
  trpcProcedures: 512,
  trpcCharacters: 128 * 1024,
  /** Combining marks read beside a wildcard. No language stacks this many, so a longer run counts as denied. */
  marksBesideWildcard: 32,
  /** Combining marks that are normalised together, which takes quadratic time. No entry has room for a longer run. */
  normalisedMarks: 512,
  /** Entries that are parsed again to see whether a colon explains a refusal. The rest get no hint. */
  colonHints: 8,
} as const;
