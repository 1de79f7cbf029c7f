// Where the few parts of a message lie that are judged. The rest, such as a tool's arguments, is checked but never built.
// An outline lasts as long as its request, so it keeps no text, and its size hardly depends on the message's.

import { invalid } from "../../../support/errors.js";
import { type JsonValue, type JsonVisitor, LONGEST_TEXT } from "../../../support/json-scanner.js";
import { scanStrictly } from "../../../support/json-strict.js";
import { quote } from "../../../support/text.js";
import type { HeldBytes } from "../protocol.js";

const MOST_VALUES = 100_000;
/** Limits the fields of an object in the outline, the length of their names, and the items of an array. */
const MOST_FIELDS = 256;
const UTF8 = new TextDecoder();

/** The fields to keep of an object. Under `ITEMS` is what to keep of each item of an array. */
export interface Shape {
  readonly [name: string]: Shape;
}

export const ITEMS = "[]";

export interface Part extends JsonValue {
  /** The whole message. */
  readonly bytes: Uint8Array;
  end: number;
  /** How many fields or items it has. */
  size: number;
  /** The fields or items that its shape names. */
  readonly parts: Part[];
  /** The name of its first field that the shape leaves out. */
  stray?: string;
  /** For a name in the shape, another field's that could be taken for it. */
  lookalikes?: Record<string, string>;
  /** Whether it is beyond `MOST_FIELDS`, so that `lookalikes` may lack some. */
  isOverfull?: boolean;
}

/** Go's parser ignores case, and even takes `ſ` for `s`. Others skip punctuation, or stop at a NUL. */
export function loosely(key: string): string {
  return key
    .replace(/\0.*|[\s_-]/gs, "")
    .toUpperCase()
    .toLowerCase();
}

/** As it is written. Undefined for an object, an array or a very long value. */
export function jsonOf(part: Part | undefined): string | undefined {
  if (!part || part.kind === "object" || part.kind === "array" || part.end - part.start > LONGEST_TEXT)
    return undefined;
  // Spaces follow a value that has been overwritten with a shorter one.
  return UTF8.decode(part.bytes.subarray(part.start, part.end)).trimEnd();
}

/** A field that the object's shape names, provided that none outside the shape could be taken for it. */
export function field(object: Part | undefined, name: string): Part | undefined {
  if (object?.kind !== "object") return undefined;
  const { isOverfull, lookalikes, parts } = object;
  if (isOverfull) throw invalid(`the fields beside '${name}' are too many, or their names too long`);
  const lookalike = lookalikes?.[name];
  if (lookalike !== undefined) throw invalid(`the field ${quote(lookalike)} could be read as '${name}'`);
  return parts.find((part) => part.name === name);
}

/** Notes a field that `shape` leaves out. */
function noteStray(object: Part, name: string, shape: Shape): void {
  if (object.size > MOST_FIELDS || name.length > MOST_FIELDS) object.isOverfull = true;
  if (object.isOverfull) return;
  object.stray ??= name;
  const reading = loosely(name);
  for (const wanted in shape)
    if (readingOf(wanted) === reading) object.lookalikes = { ...object.lookalikes, [wanted]: name };
}

/** Of the few names that shapes have. */
const READINGS: Record<string, string> = {};

function readingOf(wanted: string): string {
  READINGS[wanted] ??= loosely(wanted);
  return READINGS[wanted];
}

export async function outlineOf(bytes: Uint8Array, shape: Shape, held: HeldBytes): Promise<Part> {
  function keep({ kind, start, name }: JsonValue, shape: Shape, among: Part[]): JsonVisitor {
    const part: Part = { kind, start, name, bytes, end: 0, size: 0, parts: [] };
    among.push(part);
    return {
      child(inner) {
        const key = inner.name ?? ITEMS;
        part.size++;
        if (inner.name === ITEMS || !Object.hasOwn(shape, key)) {
          if (inner.name !== undefined) noteStray(part, inner.name, shape);
          return undefined;
        }
        if (part.parts.length === MOST_FIELDS) throw invalid(`${name} has more than ${MOST_FIELDS} items`);
        return keep(inner, shape[key] as Shape, part.parts);
      },
      end(end) {
        part.end = end;
      },
    };
  }
  const outermost: Part[] = [];
  let taken = 0;
  await scanStrictly(bytes, { child: (value) => keep(value, shape, outermost) }, MOST_VALUES, (more) => {
    held.take(more);
    taken += more;
  }).finally(() => held.release(taken));
  return outermost[0] as Part;
}
