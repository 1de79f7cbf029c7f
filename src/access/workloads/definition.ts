// A workload as its owner writes it, in a request or in the `workloads` setting.

import * as z from "zod";
import { invalid, withErrorPrefix, withErrorPrefixAsync } from "../../support/errors.js";
import { isObject } from "../../support/is-object.js";
import { fields, plainText, via } from "../../support/schema.js";
import { field } from "../../support/sentence.js";
import { quote } from "../../support/text.js";
import { allowedIpsSchema } from "../address-schema.js";
import { restrictionsOf } from "../bindings/enforce.js";
import { parseEach, parseEntries } from "../rules/entry.js";
import { type AccessRule, formatRule } from "../rules/rule.js";
import {
  audienceSchema,
  nameSchema,
  readEntries,
  type WrittenRule,
  writtenEntriesSchema,
} from "../schemas.js";
import { parseLifetime } from "../time.js";
import { assertClaimName, type WantedClaims } from "./claims.js";
import { refuseClaimsInDeny, widestEntry } from "./template.js";

const MOST_CLAIMS = 32;
const MOST_ALTERNATIVES = 64;
const LONGEST_VALUE = 512;

export interface WorkloadDefinition {
  /** The name of an entry in `identityProviders`. */
  readonly provider: string;
  readonly claims: WantedClaims;
  /** Its allow entries may have `{claim}` segments. */
  readonly accessRule: AccessRule;
  /** A duration, as it was written. */
  readonly lifetime: string;
  readonly manage: boolean;
  readonly audience?: readonly string[] | undefined;
  /** Empty means any address. */
  readonly allowedIps: readonly string[];
  readonly comment: string;
}

function assertValue(value: unknown): void {
  if (typeof value === "string") {
    if (value.length > LONGEST_VALUE) throw invalid(`is longer than ${LONGEST_VALUE} characters`);
  } else if (isObject(value)) {
    throw invalid("name a nested claim by a JSON Pointer, such as /kubernetes.io/namespace");
  } else if (typeof value !== "boolean" && !Number.isSafeInteger(value)) {
    throw invalid("must be text, a whole number below 2^53, true or false, or a list of those");
  }
}

/** Runs before zod, which would silently drop a claim named `__proto__`, and with it a condition. */
function checkClaims(claims: unknown): unknown {
  if (!isObject(claims)) return claims;
  const entries = Object.entries(claims);
  if (entries.length > MOST_CLAIMS) throw invalid(`has more than ${MOST_CLAIMS} claims`);
  for (const [name, wanted] of entries) {
    assertClaimName(name);
    withErrorPrefix(quote(name), () => {
      const values = [wanted].flat();
      if (name === "__proto__") throw invalid("write it as the JSON Pointer /__proto__");
      if (values.length === 0 || values.length > MOST_ALTERNATIVES)
        throw invalid(`a list has from 1 to ${MOST_ALTERNATIVES} alternatives`);
      values.forEach(assertValue);
    });
  }
  return claims;
}

const claimValue = z.union([z.string(), z.number(), z.boolean()]);
export const wantedClaimsSchema = z.record(z.string(), z.union([claimValue, z.array(claimValue)]));

const writtenDenySchema = writtenEntriesSchema.transform(via(refuseClaimsInDeny));
const writtenTemplateSchema = fields({
  allow: writtenEntriesSchema.nullish(),
  deny: writtenDenySchema.nullish(),
});

/** Parses as it validates, and blocks meanwhile. It is for the setting; a route uses `readTemplate`. */
export const templateSchema = fields({
  allow: writtenEntriesSchema.transform(via((written) => written.map(widestEntry))).nullish(),
  deny: writtenDenySchema.transform(via((written) => parseEntries(written, "deny"))).nullish(),
}).transform(({ allow, deny }) => formatRule({ allow: allow ?? [], deny: deny ?? [] }));

export async function readTemplate({ allow, deny }: WrittenRule): Promise<AccessRule> {
  return formatRule({
    allow: await withErrorPrefixAsync(field("accessRule.allow"), parseEach(allow ?? [], widestEntry)),
    deny: await readEntries("accessRule.deny", deny ?? [], "deny"),
  });
}

function checkLifetime(written: string): string {
  parseLifetime(written);
  return written.trim();
}

/** Claims as someone writes them down, checked for their form only. */
export const writtenClaimsSchema = z.preprocess(via(checkClaims), wantedClaimsSchema);

export const workloadFields = {
  provider: nameSchema.describe("The name of one of the operator's identityProviders"),
  claims: writtenClaimsSchema.describe(
    "By name or JSON Pointer: a value, or a list of alternatives; * in a text stands for any characters",
  ),
  accessRule: writtenTemplateSchema.describe("An allow entry may have {claim} as a whole segment"),
  lifetime: z
    .string({ error: 'must be text with a unit, such as "1h"' })
    .transform(via(checkLifetime))
    .nullish()
    .describe("The longest that its tokens last; 1h by default"),
  manage: z.boolean().nullish().describe("true lets it reach users, keys and other tokens"),
  audience: audienceSchema.nullish(),
  allowedIps: allowedIpsSchema.nullish().describe("Addresses or CIDRs; none means any"),
  comment: plainText(1024).nullish(),
};

/** With its defaults, and its fields in a fixed order. `accessRule` is from `templateSchema` or `readTemplate`. */
export function toDefinition(
  written: z.output<z.ZodObject<typeof workloadFields>>,
  accessRule: AccessRule,
): WorkloadDefinition {
  return {
    provider: written.provider,
    claims: written.claims,
    accessRule,
    lifetime: written.lifetime ?? "1h",
    manage: written.manage ?? false,
    audience: restrictionsOf(written).audience,
    allowedIps: written.allowedIps ?? [],
    comment: written.comment ?? "",
  };
}
