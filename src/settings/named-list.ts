import * as z from "zod";
import { invalid } from "../support/errors.js";
import { parseJson } from "../support/json.js";
import { validate } from "../support/schema.js";
import { type RawValue, text } from "./values.js";

/** Reads a setting that is a JSON list of named things. No two names may be equal, or differ only in case. */
export function readNamedList<Item>(
  raw: RawValue,
  schema: z.ZodType<Item>,
  nameOf: (item: Item) => string,
): Item[] {
  const items = validate(z.array(schema), parseJson(text(raw)));
  const seen = new Set<string>();
  for (const name of items.map(nameOf)) {
    const folded = name.toLowerCase();
    if (seen.has(folded)) throw invalid(`${name} is listed twice, or twice but for case`);
    seen.add(folded);
  }
  return items;
}
