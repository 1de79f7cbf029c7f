import * as z from "zod";
import { fields, strings, via } from "../support/schema.js";
import { type Entry, type ListName, MAX_ENTRIES, parseEntries, parseEntry } from "./entry.js";

export interface Rule {
  readonly allow: readonly Entry[];
  readonly deny: readonly Entry[];
}

/** A rule as it is sent and stored. */
export interface AccessRule {
  allow: string[];
  deny: string[];
}

export const NO_RIGHTS: Rule = { allow: [], deny: [] };

export function parseRule({ allow, deny }: AccessRule): Rule {
  return {
    allow: allow.map((text) => parseEntry(text, "allow")),
    deny: deny.map((text) => parseEntry(text, "deny")),
  };
}

export function formatRule({ allow, deny }: Rule): AccessRule {
  return { allow: allow.map(({ text }) => text), deny: deny.map(({ text }) => text) };
}

export function entriesSchema(list: ListName): z.ZodType<readonly Entry[], string | string[]> {
  return strings(MAX_ENTRIES).transform(via((written) => parseEntries(written, list)));
}

export const ruleSchema = fields({
  allow: entriesSchema("allow").nullish(),
  deny: entriesSchema("deny").nullish(),
}).transform(({ allow, deny }): Rule => ({ allow: allow ?? [], deny: deny ?? [] }));

export const accessRuleSchema = z.strictObject({ allow: z.array(z.string()), deny: z.array(z.string()) });
