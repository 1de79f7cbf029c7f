/** Runs `work` on all of the cases at once, and gives each result under its case's name. */
export async function allNamed(cases, work) {
  const results = Object.entries(cases).map(async ([name, one]) => [name, await work(one)]);
  return Object.fromEntries(await Promise.all(results));
}
