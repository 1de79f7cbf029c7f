// Scans a caller's JSON body without stalling other requests, and refuses what two parsers might read differently.

import { randomBytes } from "./bytes.js";
import { invalid } from "./errors.js";
import { JsonScanner, type JsonValue, type JsonVisitor } from "./json-scanner.js";
import { sharingTurns } from "./scheduler.js";
import { quote } from "./text.js";

const SLICE_BYTES = 1024;
// What scanning costs, in the scheduler's steps.
const STEPS_PER_BYTE = 0.02;
const STEPS_PER_VALUE = 3;
const STEPS_PER_LETTER_OF_NAME = 0.1;
/** Both are powers of two, so that the low bits of a hash name a slot. */
const [FIRST_SLOTS, GROWTH] = [64, 4];
const UTF8 = new TextDecoder("utf-8", { fatal: true });

/** Secret, so that nobody can choose names that crowd one part of the table. Workers give none while a module loads. */
let seeds: Int32Array | undefined;

function mixed(hash: number, factor: number): number {
  const product = Math.imul(hash, factor);
  return product ^ (product >>> 15);
}

/**
 * The fields of a body, as hashes of 53 bits outside the heap. Sets of their names would take 10 MB of heap for each
 * body. A collision could only refuse a good body, never accept a repeated field.
 */
class SeenFields {
  readonly #onGrowth: (bytes: number) => void;
  #slots = new Float64Array(FIRST_SLOTS);
  #count = 0;

  constructor(onGrowth: (bytes: number) => void) {
    this.#onGrowth = onGrowth;
  }

  /** False if the object that starts at `position` has had this name before. */
  add(position: number, name: string): boolean {
    seeds ??= new Int32Array(randomBytes(8).buffer);
    let low = mixed((seeds[0] as number) ^ position, 0x9e3779b1);
    let high = mixed((seeds[1] as number) ^ position, 0x85ebca6b);
    for (let at = 0; at < name.length; at++) {
      low = mixed(low ^ name.charCodeAt(at), 0x9e3779b1);
      high = mixed(high ^ name.charCodeAt(at), 0x85ebca6b);
    }
    if (2 * ++this.#count > this.#slots.length) this.#grow();
    return this.#insert((high >>> 11) * 2 ** 32 + (low >>> 0) + 1);
  }

  #insert(hash: number): boolean {
    const last = this.#slots.length - 1;
    let slot = hash & last;
    for (; this.#slots[slot] !== 0; slot = (slot + 1) & last) if (this.#slots[slot] === hash) return false;
    this.#slots[slot] = hash;
    return true;
  }

  #grow(): void {
    const old = this.#slots;
    this.#onGrowth((GROWTH - 1) * old.byteLength);
    this.#slots = new Float64Array(GROWTH * old.length);
    for (const hash of old) if (hash !== 0) this.#insert(hash);
  }
}

/** Wraps `root`, to refuse a repeated field anywhere, and to call `onValue` for every value. */
function strictly(root: JsonVisitor, seen: SeenFields, onValue: (value: JsonValue) => void): JsonVisitor {
  const visitors: (JsonVisitor | undefined)[] = [root];
  const starts = [0];
  const container: JsonVisitor = {
    child(value) {
      onValue(value);
      if (value.name !== undefined && !seen.add(starts.at(-1) as number, value.name))
        throw invalid(`the field ${quote(value.name)} is given twice`);
      const inner = visitors.at(-1)?.child?.(value);
      if (value.kind !== "object" && value.kind !== "array") return inner;
      visitors.push(inner);
      starts.push(value.start);
      return container;
    },
    end(end) {
      starts.pop();
      visitors.pop()?.end?.(end);
    },
  };
  return container;
}

/** A slice ends between two characters, so that each can be checked by itself. */
function sliceAt(bytes: Uint8Array, start: number): Uint8Array {
  let end = start + SLICE_BYTES;
  while (end < start + SLICE_BYTES + 3 && (bytes[end] ?? 0) >> 6 === 0b10) end++;
  const slice = bytes.subarray(start, end);
  try {
    UTF8.decode(slice);
  } catch {
    throw invalid("not UTF-8 text");
  }
  return slice;
}

/**
 * Rejects unless `bytes` are JSON in UTF-8, with at most `mostValues` values and no field twice in one object.
 * `onGrowth` is told before the scan takes more memory, and may throw.
 */
export async function scanStrictly(
  bytes: Uint8Array,
  root: JsonVisitor,
  mostValues: number,
  onGrowth: (bytes: number) => void = () => {},
): Promise<void> {
  if (bytes.length === 0) throw invalid("not valid JSON; it is empty");
  if (bytes[0] === 0xef && bytes[1] === 0xbb)
    throw invalid("not valid JSON; it starts with a byte-order mark");
  const seen = new SeenFields(onGrowth);
  const spend = sharingTurns();
  let [values, steps] = [0, 0];
  const scanner = new JsonScanner(
    strictly(root, seen, ({ name = "" }) => {
      if (++values > mostValues) throw invalid(`has more than ${mostValues} values`);
      steps += STEPS_PER_VALUE + name.length * STEPS_PER_LETTER_OF_NAME;
    }),
  );
  for (let start = 0; start < bytes.length; ) {
    const slice = sliceAt(bytes, start);
    scanner.push(slice);
    start += slice.length;
    await spend(steps + slice.length * STEPS_PER_BYTE);
    steps = 0;
  }
  scanner.end();
}
