// RFC 6902, within bounds.

import { applyPatch, type Operation } from "rfc6902";
import * as z from "zod";
import { invalid, TaperError } from "../support/errors.js";
import { fields } from "../support/schema.js";
import { quote } from "../support/text.js";
import { BODY_LIMIT } from "./call.js";

const pointerSchema = z
  .string()
  .regex(/^\//, "must be a JSON Pointer to a field, starting with /")
  .refine((pointer) => !/\/(__proto__|constructor|prototype)(\/|$)/.test(pointer), "names no field");

const flatValue = z.union([z.string(), z.null(), z.array(z.string())]);

/** No record nests deeper than this, so neither may a value. */
const valueSchema = z.union([flatValue, z.record(z.string(), flatValue)], {
  error: "must be a string, a list of strings, or an object of those",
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
  .max(600, "the patch has more than 600 operations");

function apply(document: object, operation: Operation): Error | null | undefined {
  try {
    return applyPatch(document, [operation])[0];
  } catch {
    return new Error("the path leads into a value that has no fields");
  }
}

export function patched(original: object, operations: readonly Operation[]): object {
  const document = structuredClone(original);
  for (const [index, operation] of operations.entries()) {
    const step = `operation ${index} (${operation.op} ${quote(operation.path)})`;
    // The library's own messages quote values, which may be passwords.
    if (apply(document, operation)) {
      throw operation.op === "test"
        ? new TaperError("stale_version", `${step} failed`)
        : invalid(`${step}: no such path`);
    }
    // Each copy can double the document.
    if (operation.op === "copy" && JSON.stringify(document).length > BODY_LIMIT) {
      throw invalid(`${step} makes the record too large`);
    }
  }
  return document;
}
