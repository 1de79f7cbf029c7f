// RFC 6902 on a user's record.

import { applyPatch, type Operation } from "rfc6902";
import * as z from "zod";
import { MAX_ENTRIES } from "../../access/rules/entry.js";
import { invalid, TaperError } from "../../support/errors.js";
import { boundedList } from "../../support/schema.js";

const [SINGLE, LIST, RULE] = [0, 1, 2];

interface Place {
  readonly holds: number;
  /** The record may leave it out, yet "replace" is the natural word for setting it. */
  readonly unlisted?: true;
}

/** Only the record's own places: the library would follow any other name, such as `length` or an inherited method. */
const PLACES: Readonly<Record<string, Place>> = {
  "/organization": { holds: SINGLE },
  "/name": { holds: SINGLE },
  "/password": { holds: SINGLE, unlisted: true },
  "/manage": { holds: SINGLE, unlisted: true },
  "/resourceVersion": { holds: SINGLE },
  "/roles": { holds: LIST },
  "/groups": { holds: LIST },
  "/audience": { holds: LIST, unlisted: true },
  "/allowedIps": { holds: LIST },
  "/accessRule": { holds: RULE },
  "/accessRule/allow": { holds: LIST },
  "/accessRule/deny": { holds: LIST },
};

const POINTERS = Object.entries(PLACES).map(([pointer, { holds }]) =>
  holds === LIST ? `${pointer}(/(0|[1-9]\\d{0,3}|-))?` : pointer,
);

const pointerSchema = z
  .string()
  .regex(new RegExp(`^(${POINTERS.join("|")})$`), `must point into ${Object.keys(PLACES).join(", ")}`);

const listValue = z.union([z.string(), z.null(), z.array(z.string())]);
const valueSchema = z.union([z.boolean(), listValue, z.record(z.string(), listValue)], {
  error: "must be a string, a boolean, a list of strings, or an accessRule",
});

/** Section 4: a member that an operation does not define is ignored. Each that it does define is required. */
export const patchSchema = boundedList(
  z.array(
    z.discriminatedUnion("op", [
      z.object({ op: z.enum(["add", "replace", "test"]), path: pointerSchema, value: valueSchema }),
      z.object({ op: z.enum(["move", "copy"]), path: pointerSchema, from: pointerSchema }),
      z.object({ op: z.literal("remove"), path: pointerSchema }),
    ]),
    "the body must be a JSON Patch: a list of operations",
  ),
  2 * MAX_ENTRIES,
  `the patch has more than ${2 * MAX_ENTRIES} operations`,
);

function isContainer(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}

function kindAt(pointer: string): number {
  return PLACES[pointer]?.holds ?? SINGLE;
}

function kindOf(value: unknown): number {
  if (Array.isArray(value)) return LIST;
  return isContainer(value) ? RULE : SINGLE;
}

function valueAt(record: object, pointer: string): unknown {
  let value: unknown = record;
  for (const key of pointer.split("/").slice(1)) value = isContainer(value) ? value[key] : undefined;
  return value;
}

/** Section 4.6. The library's own test works out a whole diff, which exhausts memory on two long lists. */
function equal(a: unknown, b: unknown): boolean {
  if (!isContainer(a) || !isContainer(b)) return a === b;
  if (Array.isArray(a) && Array.isArray(b)) {
    return a.length === b.length && a.every((item, index) => equal(item, b[index]));
  }
  const keys = Object.keys(a);
  return (
    kindOf(a) === kindOf(b) &&
    keys.length === Object.keys(b).length &&
    keys.every((key) => Object.hasOwn(b, key) && equal(a[key], b[key]))
  );
}

/** Messages are written here, since the library's own quote values, which may be passwords. */
function apply(record: object, operation: Operation, step: string): void {
  const change = (primitive: Operation): void => {
    try {
      if (!applyPatch(record, [primitive])[0]) return;
    } catch {
      // The library throws where the pointer leads into a text.
    }
    throw invalid(`${step}: no such place`);
  };
  const { op, path } = operation;
  // `-` is the place after the last item, so there is nothing there to read, replace or remove.
  const existing = "from" in operation ? operation.from : op === "add" ? "" : path;
  if (existing.endsWith("/-")) throw invalid(`${step}: no such place`);

  if (op === "test") {
    if (equal(valueAt(record, path), operation.value)) return;
    // Only after a failed test of the version can it help to read the record again and retry.
    throw new TaperError(path === "/resourceVersion" ? "stale_version" : "conflict", `${step} failed`);
  }
  if (op === "copy" || op === "move") {
    const { from } = operation;
    const value = valueAt(record, from);
    if (value === undefined) throw invalid(`${step}: no such place`);
    // Copying a list into a list would double the record each time.
    if (kindAt(from) !== kindAt(path) || kindOf(value) > kindAt(path)) {
      throw invalid(`${step}: ${from} holds another kind of value`);
    }
    if (from === path && path in PLACES) return;
    // Sections 4.4 and 4.5 define both by "add". The library's own take an index past the end.
    if (op === "move") change({ op: "remove", path: from });
    change({ op: "add", path, value });
  } else if (op === "replace" && PLACES[path]?.unlisted) change({ ...operation, op: "add" });
  else change(operation);
}

export function patched(original: object, operations: readonly Operation[]): object {
  const record = structuredClone(original);
  for (const [index, operation] of operations.entries()) {
    apply(record, operation, `operation ${index} (${operation.op} ${operation.path})`);
  }
  return record;
}
