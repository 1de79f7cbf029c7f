import fc from "fast-check";
import { expect, test } from "vitest";
import { plainGrid } from "../../src/cli/output/grid.js";
import { record, table } from "../../src/cli/output/output.js";
import { drawGrid } from "../../src/cli/output/terminal-table.js";

const draw = (grid, width = 80) => drawGrid(grid, { width, hasColour: false });
const headings = ["NAME", "DENY", "COMMENT"];

test("a terminal gets no empty column, and a pipe gets them all", () => {
  const grid = { headings, rows: [["ci", "-", "builds"]] };
  expect(draw(grid)).toEqual(["NAME  COMMENT", "ci    builds"]);
  expect(plainGrid(grid)).toEqual(["NAME  DENY  COMMENT", "ci    -     builds"]);
  expect(draw({ headings, rows: [] })).toEqual(["NAME  DENY  COMMENT"]);
});

test("rows whose words do not fit side by side become blocks", () => {
  const rows = [
    ["nightly-export", "delete:*", "runs at night"],
    ["ci", "write:/a/path/that/is/too/long", "-"],
  ];
  expect(draw({ headings, rows }, 24)).toEqual([
    ...["NAME     nightly-export", "DENY     delete:*", "COMMENT  runs at night", ""],
    ...["NAME     ci", "DENY", "  write:/a/path/that/is/too/long", "COMMENT  -"],
  ]);
});

test("a wide character takes two columns", () => {
  const grid = { headings: ["A", "B"], rows: [["注文", "x"]] };
  expect(draw(grid)).toEqual(["A     B", "注文  x"]);
});

test("text from the server cannot steer the terminal", () => {
  const hostile = "\u001b[2J\n";
  for (const [grid] of [record({ [hostile]: hostile }), table([{ name: hostile }], { NAME: "name" })])
    expect([...draw(grid), ...plainGrid(grid)].join("")).toMatch(/^[ -~]+$/);
});

test("any table fits 80 columns, with each of its words whole", () => {
  const word = fc.stringMatching(/^[a-z:/*]{1,40}$/);
  const cell = fc.array(word, { minLength: 1, maxLength: 6 }).map((words) => words.join(" "));
  const tables = fc
    .integer({ min: 1, max: 11 })
    .chain((count) =>
      fc.array(fc.array(cell, { minLength: count, maxLength: count }), { minLength: 1, maxLength: 3 }),
    );
  const fits = (rows) => {
    const lines = draw({ headings: rows[0].map((_, column) => `H${column}`), rows });
    const wordsOf = (texts) =>
      texts
        .join(" ")
        .match(/[a-z:/*]+/g)
        .sort();
    expect(lines.filter((line) => line.length > 80)).toEqual([]);
    expect(wordsOf(lines)).toEqual(wordsOf(rows.flat()));
  };
  fc.assert(fc.property(tables, fits), { seed: 1, numRuns: 50 });
});
