// Names and rules as they are read from JSON. They have their own file so that a remote guard is bundled without zod.

import * as z from "zod";
import { withErrorPrefixAsync } from "../support/errors.js";
import { fields, strings, via } from "../support/schema.js";
import { field } from "../support/sentence.js";
import { MOST_AUDIENCES, parseAudience } from "./audience.js";
import { NAME } from "./names.js";
import { type Entry, type ListName, MAX_ENTRIES, parseEntries, parseEntriesAsync } from "./rules/entry.js";
import type { Rule } from "./rules/rule.js";

/** Of an organisation, user, group or API key. */
export const nameSchema = z
  .string()
  .regex(NAME, "must be 1-63 letters, digits and ._@-, starting with a letter or digit");

function entriesSchema(list: ListName): z.ZodType<readonly Entry[], string | string[]> {
  return strings(MAX_ENTRIES).transform(via((written) => parseEntries(written, list)));
}

/** Parses as it validates, and blocks meanwhile. It is for settings and commands; routes use `writtenRuleSchema`. */
export const ruleSchema = fields({
  allow: entriesSchema("allow").nullish(),
  deny: entriesSchema("deny").nullish(),
}).transform(({ allow, deny }): Rule => ({ allow: allow ?? [], deny: deny ?? [] }));

// A schema cannot yield to the event loop. So a route's schema checks only that entries are text, and its handler
// then awaits `readEntries` or `readRule`.

export const writtenEntriesSchema = strings(MAX_ENTRIES);
export const writtenRuleSchema = fields({
  allow: writtenEntriesSchema.nullish(),
  deny: writtenEntriesSchema.nullish(),
});
export type WrittenRule = z.output<typeof writtenRuleSchema>;

/** `name` is the list's field, for any error. */
export function readEntries(
  name: string,
  written: readonly string[],
  list: ListName,
): Promise<readonly Entry[]> {
  return withErrorPrefixAsync(field(name), parseEntriesAsync(written, list));
}

/** The `accessRule` of a request's body. */
export async function readRule({ allow, deny }: WrittenRule): Promise<Rule> {
  return {
    allow: await readEntries("accessRule.allow", allow ?? [], "allow"),
    deny: await readEntries("accessRule.deny", deny ?? [], "deny"),
  };
}

export const accessRuleSchema = z.strictObject({ allow: z.array(z.string()), deny: z.array(z.string()) });

/** An empty list is refused, since it could be read as everywhere or as nowhere. */
export const audienceSchema = strings(MOST_AUDIENCES)
  .refine((list) => list.length > 0, "is empty; name a service, or leave it out")
  .transform(via((list) => [...new Set(list.map(parseAudience))]))
  .describe("The services that accept it: a name or URI, or a list of them. It implies manage: false.");

export const manageSchema = z.boolean().describe("false keeps it from users, keys and other tokens");
