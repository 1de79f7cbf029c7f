/** FAULTS=long runs the seeded tests for longer, and SEED picks other sequences. */
export const effort = process.env.FAULTS === "long" ? 25 : 1;
export const seed = Number(process.env.SEED ?? 1);

export const runs = (count) => ({ seed, numRuns: count * effort });
