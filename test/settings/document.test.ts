import { expect, test } from "vitest";
import * as z from "zod";
import { readYaml } from "../../src/settings/document.js";
import { fields } from "../../src/support/schema.js";

const schema = fields({ items: z.array(fields({ name: z.string(), size: z.int().optional() })) });
const read = (source) => readYaml(source).validate(schema);
const value = { items: [{ name: "a" }, { name: "b", size: 2 }] };
const YAML = "items:\n  - name: a\n  - name: b\n    size: 2\n";

test.each([
  ["YAML", YAML],
  ["JSON with tabs", JSON.stringify(value, null, "\t")],
  ["UTF-16 from Windows", Buffer.from(`\ufeff${YAML.replaceAll("\n", "\r\n")}`, "utf16le")],
  ["a merged anchor", "items:\n  - &a { name: a }\n  - { <<: *a, name: b, size: 2 }\n"],
])("it reads %s", (_, source) => expect(read(source)).toEqual(value));

test.each([
  [YAML.replace("2", "big"), "line 4: items[1].size: "],
  [YAML.replace("size", "sise"), "line 4: items[1]: unknown field 'sise'; did you mean size?"],
  [`${YAML}  - size: 3\n`, "line 5: items[2].name: is missing"],
  [`${YAML}    size: 3\n`, "line 5: this field is given twice"],
  [`${YAML}---\n${YAML}`, "line 5: a second document"],
  [YAML.replace("name: b", "name: *b"), "line 3: a value that starts with * must be in quotes"],
  [YAML.replace("name: b", "name: !env b"), "line 3: Unresolved tag"],
  ["items: &all\n  - *all\n", "line 2: an alias must not be inside its own anchor"],
  ['{\n"items": [\n{"name": 7}]}', "line 3: items[0].name: "],
  ["", "line 1: "],
  [YAML.replace("name: b", "name: 7421"), /line 3: .*YAML reads it as a number, so put it in quotes/],
  [YAML.replace("name: b", "name: true"), /line 3: .*YAML reads it as true or false/],
  [YAML.replace("name: b", "name: no"), "line 3: YAML tools differ on whether no is text"],
  ['{\n  // why\n  "items": []}', "line 2: a comment starts with #"],
])("a fault in %j names its line", (source, message) => expect(() => read(source)).toThrow(message));

test("a guess is found behind a merge, and is none with a tag or in JSON", () => {
  const document = readYaml("a: &a { n: [x, 7], tagged: !!int 7 }\nb: { <<: *a }\n");
  expect([document.guessAt(["b", "n"]), document.guessAt(["b", "tagged"])]).toEqual(["a number", undefined]);
  expect(readYaml('{"n": 7}').guessAt(["n"])).toBeUndefined();
});

test("many items can share an anchor, but nested aliases cannot multiply without end", () => {
  expect(read(`items:\n  - &a { name: a }\n${"  - *a\n".repeat(200)}`).items).toHaveLength(201);
  const levels = [..."bcdefghij"].map((name, i) => `${name}: &${name} [${`*${"abcdefghi"[i]}, `.repeat(9)}]`);
  expect(() => readYaml(["a: &a [x]", ...levels].join("\n"))).toThrow("Excessive alias count");
});

test.each([
  ["a: 1\nb:\u00a0x\nc: 2", /line 2: .*no-break space/],
  ["a:\n  - x\n\u00a0\u00a0- y\nc: 2", /line 3: .*no-break space/],
  ["```yaml\na: 1\n```", /line 1: .*backticks/],
])("what was pasted along with %j is named", (text, cause) => {
  expect(() => readYaml(text)).toThrow(cause);
});

test("a no-break space within a value is kept", () => {
  expect(readYaml("a: x\u00a0y").value).toEqual({ a: "x\u00a0y" });
});
