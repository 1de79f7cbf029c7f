// Pieces that several resources share.

import * as z from "zod";
import { nameSchema } from "../access/schemas.js";
import { parseInstant, parseLifetime } from "../access/time.js";
import { fields, via } from "../support/schema.js";

const LARGEST_PAGE = 1000;

export const usageLimitSchema = z.int().min(1).max(1_000_000_000);
export const tokenSchema = z.string().trim().min(1, "is empty");

export const durationSchema = z.string({
  error: ({ input }) =>
    typeof input === "number" ? `${input} has no unit; write it as text, such as "${input}s"` : undefined,
});

export const expiryFields = {
  expiresIn: durationSchema.transform(via(parseLifetime)).nullish().describe("Such as 45s, 1h30m or 2d"),
  expiresAtTime: z
    .string()
    .transform(via(parseInstant))
    .nullish()
    .describe("ISO 8601 with a zone; wins over expiresIn"),
};

/** A boolean in a query. */
export const switchSchema = z
  .string()
  .toLowerCase()
  .pipe(z.enum(["true", "false"]))
  .transform((text) => text === "true")
  .default(false);

export const changeQuery = fields({ allowCrossOrganizationAccess: switchSchema });

export const organizationParams = fields({ organization: nameSchema });
export const nameParams = fields({ organization: nameSchema, name: nameSchema });

export const pageLimitSchema = z
  .string()
  .regex(/^[1-9]\d{0,8}$/, "must be a positive whole number")
  .transform((text) => Math.min(Number(text), LARGEST_PAGE))
  .default(LARGEST_PAGE);

export function pageSchema(item: z.ZodType): z.ZodType {
  return z.strictObject({ items: z.array(item), next: z.string().optional() });
}

/** `rows` were read with a limit of one more than `limit`, which shows whether there is a next page. */
export function pageOf<Row>(
  rows: readonly Row[],
  limit: number,
  cursorOf: (last: Row) => string,
  present: (row: Row) => unknown,
): { items: unknown[]; next: string | undefined } {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return { items: rows.slice(0, limit).map(present), next: last === undefined ? undefined : cursorOf(last) };
}
