// The `identityProviders` setting: whose identity tokens workloads and people may log in with.

import * as z from "zod";
import { nameSchema } from "../access/schemas.js";
import { assertClaimName } from "../access/workloads/claims.js";
import { platformOf } from "../access/workloads/platforms.js";
import { negationFaults, tenantFault } from "../access/workloads/review.js";
import { claimNameOf, TENANT_FORM } from "../access/workloads/tenants.js";
import { invalid, withErrorPrefix } from "../support/errors.js";
import { fields, plainText } from "../support/schema.js";
import { aboutField } from "../support/sentence.js";
import { quote } from "../support/text.js";
import { readNamedList } from "./named-list.js";
import { peopleSchema } from "./people.js";
import type { RawValue } from "./values.js";

const MOST_KEYS = 100;

const publicKeySchema = z
  .looseObject({ kty: z.string() })
  .refine((key) => !("d" in key || "k" in key || "priv" in key), "is a secret key; give public keys only");

/** RFC 7517, section 5. */
export const keySetSchema = z.looseObject({
  keys: z.array(publicKeySchema).max(MOST_KEYS, `has more than ${MOST_KEYS} keys`),
});

const word = plainText(2048).trim().min(1, "is empty");

const tenantClaimSchema = z.union(
  [word, fields({ claim: word, form: word.regex(TENANT_FORM, "must be like org:{tenant}:* or *@{tenant}") })],
  { error: 'must be a claim\'s name, or like {"claim": "sub", "form": "org:{tenant}:*"}' },
);

const providerSchema = fields({
  name: nameSchema,
  issuer: word,
  audience: word,
  jwksUri: word.optional(),
  jwks: keySetSchema.optional(),
  caFile: word.optional(),
  tokenFile: word.optional(),
  tenantClaims: z.array(tenantClaimSchema).min(1, "is empty").optional(),
  people: peopleSchema.optional(),
});

export type IdentityProvider = z.output<typeof providerSchema>;

export function isLoopback({ hostname }: URL): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}

/** A URL that keys may come from. */
export function keySourceUrl(written: string): URL {
  const url = URL.canParse(written) ? new URL(written) : undefined;
  const secure = url && (url.protocol === "https:" || (url.protocol === "http:" && isLoopback(url)));
  if (!secure || url.username || url.password)
    throw invalid("must be an https URL, or http on loopback, with no credentials");
  return url;
}

function checkSources({ issuer, jwksUri, jwks, caFile, tokenFile }: IdentityProvider): void {
  if (jwks) {
    if (jwksUri || caFile || tokenFile)
      throw invalid("with jwks nothing is fetched, so drop jwksUri, caFile and tokenFile");
    if (jwks.keys.length === 0) throw invalid("jwks: has no keys");
  } else if (jwksUri) withErrorPrefix("jwksUri", () => keySourceUrl(jwksUri));
  else {
    withErrorPrefix("issuer", () => keySourceUrl(issuer));
    if (/[?#]/.test(issuer)) throw invalid("issuer: must have no query or fragment");
  }
}

function checkTenantClaim(name: string): void {
  assertClaimName(name);
  if (/^\/?(iss|aud)$/.test(name)) throw invalid(`${name} is the same for every tenant`);
}

function checkPeople(provider: IdentityProvider): void {
  const { people, issuer, tenantClaims } = provider;
  if (!people) return;
  withErrorPrefix("the provider's issuer", () => keySourceUrl(issuer));
  const given = [...people.roles.values()].flat();
  const unknown = people.adminRoles.find((role) => !given.includes(role));
  if (unknown) throw invalid(`adminRoles: no group has the role ${quote(unknown)}`);
  // A company's own provider has one tenant, so there `claims` may be left out.
  const isShared = tenantClaims !== undefined || platformOf(issuer) !== undefined;
  const fault = (isShared && tenantFault(people.claims, provider)) || negationFaults(people.claims)[0];
  if (fault) throw invalid(fault);
}

export function readIdentityProviders(raw: RawValue): IdentityProvider[] {
  const providers = readNamedList(raw, providerSchema, ({ name }) => name);
  for (const provider of providers) {
    withErrorPrefix(provider.name, () => {
      checkSources(provider);
      withErrorPrefix("people", () => checkPeople(provider));
      withErrorPrefix("tenantClaims", () =>
        provider.tenantClaims?.map(claimNameOf).forEach(checkTenantClaim),
      );
    });
  }
  return providers;
}

export function providerNamed(name: string, providers: readonly IdentityProvider[] = []): IdentityProvider {
  const provider = providers.find((candidate) => candidate.name === name);
  if (provider) return provider;
  const known = providers.map((candidate) => candidate.name).join(", ") || "none";
  throw invalid(
    aboutField("provider", `${quote(name)} is not in the identityProviders setting, which has ${known}`),
  );
}
