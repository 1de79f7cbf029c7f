// RFC 6902 on a user's record.

import { applyPatch, type Operation } from "rfc6902";
import * as z from "zod";
import { MAX_ENTRIES } from "../access/entry.js";
import { invalid, TaperError } from "../support/errors.js";
import { fields } from "../support/schema.js";

/** Only the record's own places: the library would follow any other name, such as `length` or an inherited method. */
const pointerSchema = z
  .string()
  .regex(
    /^\/(organization|name|password|resourceVersion|accessRule|(groups|accessRule\/(allow|deny))(\/(0|[1-9]\d{0,3}|-))?)$/,
    "must point into organization, name, password, resourceVersion, groups, accessRule/allow or accessRule/deny",
  );

const listValue = z.union([z.string(), z.null(), z.array(z.string())]);
const valueSchema = z.union([listValue, z.record(z.string(), listValue)], {
  error: "must be a string, a list of strings, or an accessRule",
});

export const patchSchema = z
  .array(
    z.discriminatedUnion("op", [
      fields({ op: z.enum(["add", "replace", "test"]), path: pointerSchema, value: valueSchema }),
      fields({ op: z.enum(["move", "copy"]), path: pointerSchema, from: pointerSchema }),
      fields({ op: z.literal("remove"), path: pointerSchema }),
    ]),
    "the body must be a JSON Patch: a list of operations",
  )
  .max(2 * MAX_ENTRIES, `the patch has more than ${2 * MAX_ENTRIES} operations`);

/** 0 for a text, 1 for a list, 2 for the rule. */
function levelOf(pointer: string): number {
  if (pointer === "/accessRule") return 2;
  return /\/(groups|allow|deny)$/.test(pointer) ? 1 : 0;
}

function applies(record: object, operation: Operation): boolean {
  // The password is write-only and so not in the record, yet "replace" is the natural word for setting it.
  const step =
    operation.op === "replace" && operation.path === "/password"
      ? { ...operation, op: "add" as const }
      : operation;
  try {
    return !applyPatch(record, [step])[0];
  } catch {
    return false;
  }
}

/** Messages are written here, since the library's own quote values, which may be passwords. */
export function patched(original: object, operations: readonly Operation[]): object {
  const record = structuredClone(original);
  for (const [index, operation] of operations.entries()) {
    const step = `operation ${index} (${operation.op} ${operation.path})`;
    // `-` is the place after the last item, so there is nothing there to read, replace or remove.
    const existing = "from" in operation ? operation.from : operation.op === "add" ? "" : operation.path;
    if (existing.endsWith("/-")) throw invalid(`${step}: no such place`);
    // Copying a list into a list would double the record each time.
    if ("from" in operation && levelOf(operation.from) !== levelOf(operation.path)) {
      throw invalid(`${step}: ${operation.from} holds another kind of value`);
    }
    if (applies(record, operation)) continue;
    throw operation.op === "test"
      ? new TaperError("stale_version", `${step} failed`)
      : invalid(`${step}: no such place`);
  }
  return record;
}
