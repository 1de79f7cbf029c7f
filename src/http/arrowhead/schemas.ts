// Arrowhead 5's JSON. Its clients send null, or an empty string, for what they leave out.

import * as z from "zod";
import { parseInstant } from "../../access/time.js";
import { camelCase, kebabCase, pascalCase } from "../../issuer/arrowhead/conventions.js";
import { checkKeyLength } from "../../issuer/arrowhead/provider-keys.js";
import {
  ALGORITHMS,
  LOCAL_CLOUD,
  TARGET_TYPES,
  TOKEN_TYPES,
  VARIANTS,
} from "../../issuer/arrowhead/vocabulary.js";
import { boundedList, fields, plainText, strings, via } from "../../support/schema.js";
import { knownName } from "../../support/text.js";
import { usageLimitSchema } from "../schemas.js";

const MOST_ITEMS = 1000;

/** Bounds the work of rewriting a name, and leaves room for a delimiter after every letter. */
const LONGEST_WRITTEN = 256;
const TOO_LONG = { error: "is longer than 63 characters", abort: true };

function conventionalName(
  rewrite: (name: string) => string,
  pattern: RegExp,
  style: string,
): z.ZodType<string, string> {
  const rewritten = z.string().max(63, TOO_LONG).regex(pattern, `must be ${style}`);
  return z.string().trim().max(LONGEST_WRITTEN, TOO_LONG).transform(rewrite).pipe(rewritten);
}

export const systemName = conventionalName(pascalCase, /^[A-Z][A-Za-z0-9]*$/, "PascalCase");
const targetName = conventionalName(camelCase, /^[a-z][A-Za-z0-9]*$/, "camelCase");
const scopeName = conventionalName(kebabCase, /^(\*|[a-z][a-z0-9]*(-[a-z0-9]+)*)$/, "kebab-case, or *");

const CLOUD_FORM = "must be LOCAL or Cloud|Organization, in PascalCase";
const cloudName = z
  .string()
  .trim()
  .max(2 * LONGEST_WRITTEN, { error: CLOUD_FORM, abort: true })
  .transform((cloud) => (/^local$/i.test(cloud) ? LOCAL_CLOUD : cloud.split("|").map(pascalCase).join("|")))
  .pipe(z.string().regex(/^(?:LOCAL|[A-Z][A-Za-z0-9]{0,62}\|[A-Z][A-Za-z0-9]{0,62})$/, CLOUD_FORM));

/** Forgives case and outer spaces. */
function oneOf<const Value extends string>(values: readonly Value[]): z.ZodType<Value, string> {
  const find = (written: string): Value => knownName(written.trim(), values);
  return z.string().transform(via(find)).describe(values.join(", "));
}

function omissible<Out>(
  schema: z.ZodType<Out, string>,
): z.ZodType<Out | undefined, string | null | undefined> {
  const text = z.string().nullish();
  return text.transform((written) => written?.trim() || undefined).pipe(schema.optional());
}

const requestFields = {
  tokenVariant: oneOf(VARIANTS),
  targetType: omissible(oneOf(TARGET_TYPES)).transform((type) => type ?? "SERVICE_DEF"),
  provider: systemName,
  target: targetName,
  scope: omissible(scopeName),
  expiresAt: omissible(z.string().transform(via(parseInstant))),
  usageLimit: usageLimitSchema.nullish().transform((limit) => limit ?? undefined),
};

/** A limit that the variant cannot enforce is refused, not dropped. */
function limitFitsVariant(item: { tokenVariant: string; usageLimit: number | undefined }): boolean {
  return item.usageLimit === undefined || item.tokenVariant === "USAGE_LIMITED_TOKEN_AUTH";
}

const MISFIT = { path: ["usageLimit"], error: "applies only to USAGE_LIMITED_TOKEN_AUTH" };

export const selfRequestSchema = fields(requestFields).refine(limitFitsVariant, MISFIT);

export const itemSchema = fields({
  ...requestFields,
  consumerCloud: omissible(cloudName).transform((cloud) => cloud ?? LOCAL_CLOUD),
  consumer: systemName,
}).refine(limitFitsVariant, MISFIT);

export function listOf<Item extends z.ZodType>(item: Item): z.ZodType<{ list: z.output<Item>[] }> {
  return fields({
    list: boundedList(
      z.array(z.compile(item)).min(1, "is empty"),
      MOST_ITEMS,
      `has more than ${MOST_ITEMS} items`,
    ),
  });
}

const keyFields = {
  key: z.string(),
  algorithm: omissible(oneOf(ALGORITHMS)).transform((algorithm) => algorithm ?? "AES/ECB/PKCS5Padding"),
};

export const ownKeySchema = fields(keyFields).transform(via(checkKeyLength));
export const providerKeySchema = fields({ systemName, ...keyFields }).transform(via(checkKeyLength));

/** A query parameter that is repeated, or separated by commas. */
export function repeated(value: z.ZodType<string, string>): z.ZodType<string[], string | string[]> {
  return strings(MOST_ITEMS)
    .transform((values) => [...new Set(values.join().split(","))])
    .pipe(z.array(value));
}

function filter(value: z.ZodType<string, string>): z.ZodType<string[], string | string[] | null | undefined> {
  const given = strings(MOST_ITEMS).nullish();
  return given.transform((values) => values?.filter((one) => one.trim() !== "") ?? []).pipe(z.array(value));
}

const pageNumber = z.int().max(1_000_000_000).nullish();
const pageSize = z.int().nullish();
const direction = omissible(oneOf(["ASC", "DESC"]));
const sortField = omissible(
  oneOf([
    "createdAt",
    "expiresAt",
    "id",
    "tokenReference",
    "tokenType",
    "variant",
    "requester",
    "consumerCloud",
    "consumer",
    "provider",
    "targetType",
    "target",
  ]),
);

export const querySchema = fields({
  requester: filter(plainText(128).trim()),
  tokenType: filter(oneOf(TOKEN_TYPES)),
  consumerCloud: filter(cloudName),
  consumer: filter(plainText(128).trim()),
  provider: filter(systemName),
  targetType: filter(oneOf(TARGET_TYPES)),
  target: filter(targetName),
  pagination: fields({ page: pageNumber, size: pageSize, sortField, direction }).nullish(),
  pageNumber,
  pageSize,
  pageSortField: sortField,
  pageDirection: direction,
});
