import { expect, test } from "vitest";
import { Roster } from "../../src/support/roster.js";

test("it does what a Set does, in every run of five changes to three members", () => {
  const [byRoster, bySet] = [[], []];
  for (let run = 0; run < 6 ** 5; run++) {
    const items = [0, 1, 2].map((id) => ({ id, link: undefined }));
    const [roster, set] = [new Roster(), new Set()];
    for (const digit of run.toString(6).padStart(5, "0")) {
      const [item, change] = [items[digit % 3], digit < 3 ? "add" : "delete"];
      const [removed, removedFromSet] = [roster, set].map((one) => one[change](item) === true);
      byRoster.push(
        `${removed} ${roster.has(item)} ${roster.isEmpty} ${roster.members().map(({ id }) => id)}`,
      );
      bySet.push(`${removedFromSet} ${set.has(item)} ${set.size === 0} ${[...set].map(({ id }) => id)}`);
    }
  }
  expect(byRoster).toEqual(bySet);
});
