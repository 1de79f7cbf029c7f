// The few parts of a message that are judged. The rest, such as a tool's arguments, is checked but never built.

import { invalid } from "../../../support/errors.js";
import type { JsonValue, JsonVisitor } from "../../../support/json-scanner.js";
import { scanStrictly } from "../../../support/json-strict.js";
import { quote } from "../../../support/text.js";

const MOST_VALUES = 100_000;
/** Limits the fields of an object in the outline, and the length of their names. */
const MOST_FIELDS = 256;
/** Limits the text of all the values in the outline. */
const MOST_CHARACTERS = 128 * 1024;
const MOST_PARTS = 1024;

/** The fields to keep of an object. Under `ITEMS` is what to keep of each item of an array. */
export interface Shape {
  readonly [name: string]: Shape;
}

export const ITEMS = "[]";

export interface Part extends JsonValue {
  end: number;
  /** As it is written. Undefined for an object, an array or a very long value. */
  json: string | undefined;
  /** How many fields or items it has. */
  size: number;
  /** The names of the fields that its shape leaves out, by how they read `loosely`. */
  readonly others: Map<string, string>;
  /** Whether it is beyond `MOST_FIELDS`, so that `others` lacks some. */
  isOverfull: boolean;
  /** The fields or items that its shape names. */
  readonly parts: Part[];
}

/** Go's parser ignores case, and even takes `ſ` for `s`. Others skip punctuation, or stop at a NUL. */
export function loosely(key: string): string {
  return key
    .replace(/\0.*|[\s_-]/gs, "")
    .toUpperCase()
    .toLowerCase();
}

/** A field that the object's shape names, provided that none outside the shape could be taken for it. */
export function field(object: Part | undefined, name: string): Part | undefined {
  if (object?.kind !== "object") return undefined;
  const { isOverfull, others, parts } = object;
  if (isOverfull) throw invalid(`the fields beside '${name}' are too many, or their names too long`);
  const lookalike = others.get(loosely(name));
  if (lookalike !== undefined) throw invalid(`the field ${quote(lookalike)} could be read as '${name}'`);
  return parts.find((part) => part.name === name);
}

export async function outlineOf(bytes: Uint8Array, shape: Shape): Promise<Part> {
  let [parts, characters] = [0, 0];
  function keep(value: JsonValue, shape: Shape, among: Part[]): JsonVisitor {
    const part: Part = {
      ...value,
      end: 0,
      json: undefined,
      size: 0,
      others: new Map(),
      isOverfull: false,
      parts: [],
    };
    const hasFields = Object.keys(shape).some((name) => name !== ITEMS);
    among.push(part);
    return {
      child(inner) {
        const { name } = inner;
        part.size++;
        if (name !== ITEMS && Object.hasOwn(shape, name ?? ITEMS))
          return keep(inner, shape[name ?? ITEMS] as Shape, part.parts);
        if (name === undefined) return undefined;
        if (part.size > MOST_FIELDS || name.length > MOST_FIELDS) part.isOverfull = true;
        // Nothing is looked for in an object whose shape is empty.
        else if (hasFields) part.others.set(loosely(name), name);
        return undefined;
      },
      end(end, json) {
        [part.end, part.json] = [end, json];
        characters += json?.length ?? 0;
        if (++parts > MOST_PARTS || characters > MOST_CHARACTERS)
          throw invalid("it names too many tasks, or its names and ids are too long");
      },
    };
  }
  const outermost: Part[] = [];
  await scanStrictly(bytes, { child: (value) => keep(value, shape, outermost) }, MOST_VALUES);
  return outermost[0] as Part;
}
