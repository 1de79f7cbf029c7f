import * as z from "zod";
import { toDotPath } from "zod/v4/core";
import { invalid, TaperError } from "./errors.js";
import { field, type Sentence, sentence } from "./sentence.js";
import { nearestName, quote } from "./text.js";

function unknownField(name: string, known: string[]): string {
  const near = nearestName(name, known);
  if (near) return `unknown field ${quote(name)}; did you mean ${near}?`;
  return `unknown field ${quote(name)}; ${known.length ? `known are ${known.join(", ")}` : "none is taken here"}`;
}

/** An object that refuses unknown fields, so that a typo never drops a restriction. */
export function fields<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === "unrecognized_keys" ? unknownField(issue.keys[0] ?? "", Object.keys(shape)) : undefined,
  });
}

/** Adapts a parser that throws into a zod transform, so that its complaint gains the field's name. */
export function via<In, Out>(parse: (input: In) => Out): (input: In, context: z.RefinementCtx) => Out {
  return (input, context) => {
    try {
      return parse(input);
    } catch (error) {
      if (!(error instanceof TaperError)) throw error;
      context.issues.push({ code: "custom", message: error.message, input });
      return z.NEVER;
    }
  };
}

/** `list`, refused cheaply: zod alone would write a complaint about every item, however many there are. */
export function boundedList<Item extends z.ZodType>(
  list: z.ZodArray<Item>,
  most: number,
  complaint: string,
): z.ZodType<z.output<Item>[]> {
  const upToFirstFault = (value: unknown): unknown => {
    if (!Array.isArray(value)) return value;
    if (value.length > most) throw invalid(complaint);
    const fault = value.findIndex((item) => !list.element.safeParse(item).success);
    return fault < 0 ? value : value.slice(0, fault + 1);
  };
  return z.preprocess(via(upToFirstFault), list.max(most));
}

/** One string or a list of them, read as a list. */
export function strings(most: number): z.ZodType<string[], string | string[]> {
  return z
    .union([z.string(), z.array(z.string()).meta({ maxItems: most })], {
      error: "must be a string or a list of strings",
    })
    .refine((value) => typeof value === "string" || value.length <= most, `has more than ${most} entries`)
    .transform((value) => (typeof value === "string" ? [value] : value));
}

/** Text that every database and terminal can hold. */
export function plainText(most: number): z.ZodString {
  return z
    .string()
    .max(most, `is longer than ${most} characters`)
    .refine((text) => !/[\p{Cc}\p{Cs}]/u.test(text), "has a control character, such as a newline");
}

/** What to tell the user first, and the path of the field at fault. */
export function firstComplaint({ issues }: z.ZodError): Sentence & { path: PropertyKey[] } {
  // A misspelt field is also a missing one, and the misspelling is the cause.
  const issue = issues.find(({ code }) => code === "unrecognized_keys") ?? issues[0];
  const path = issue?.path ?? [];
  const message = issue?.message.replace(/^Invalid input: expected \w+, received undefined$/, "is missing");
  const name = path.filter((step) => typeof step === "string").join(".");
  return {
    path: issue?.code === "unrecognized_keys" ? [...path, ...issue.keys.slice(0, 1)] : path,
    ...(path.length > 0
      ? sentence`${field(name, toDotPath(path))}: ${String(message)}`
      : sentence`${String(message)}`),
  };
}

export function validate<Schema extends z.ZodType>(schema: Schema, input: unknown): z.output<Schema> {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  throw invalid(firstComplaint(result.error));
}
