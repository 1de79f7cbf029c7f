// Finds what is unsafe or useless in a well-formed workload. A new workload is refused for a fault. One that exists
// goes on working, so that an upgrade stops no job, and its faults are reported as warnings.

import { aboutField, type Sentence, sentence } from "../../support/sentence.js";
import { quote } from "../../support/text.js";
import { type ClaimValue, stepsTo, type WantedClaims, wantedEvents } from "./claims.js";
import type { WorkloadDefinition } from "./definition.js";
import { GITHUB, GITLAB, isGitHub, platformOf } from "./platforms.js";
import { claimsFilling } from "./template.js";
import { claimNameOf, fixesSomeClaim, fixesTenant, type TenantClaim } from "./tenants.js";

const MOST_WARNINGS = 5;

/** The part of an identity provider's entry that a review needs. */
interface TrustedIssuer {
  readonly issuer: string;
  readonly audience: string;
  readonly tenantClaims?: readonly TenantClaim[] | undefined;
}

/** Why `claims` would admit the provider's other customers, if they would. */
export function tenantFault(claims: WantedClaims, provider: TrustedIssuer): Sentence | undefined {
  const tenantClaims = provider.tenantClaims ?? platformOf(provider.issuer)?.tenantClaims;
  if (!tenantClaims) {
    if (fixesSomeClaim(claims)) return undefined;
    return aboutField(
      "claims",
      "needs a claim with no *, other than iss and aud, or it would admit every tenant of the provider",
    );
  }
  if (fixesTenant(claims, tenantClaims)) return undefined;
  const names = [...new Set(tenantClaims.map(claimNameOf))].join(", ");
  return aboutField(
    "claims",
    `would admit every tenant of ${provider.issuer}; add one of ${names}, with no * in place of the tenant`,
  );
}

/** In a list of alternatives, `!text` looks like an exception and excludes nothing. */
export function negationFaults(claims: WantedClaims): Sentence[] {
  return Object.entries(claims)
    .filter(([, values]) => [values].flat().some((value) => String(value).startsWith("!")))
    .map(([name]) =>
      aboutField("claims", `${quote(name)}: a leading ! excludes nothing; list only the values to admit`),
    );
}

/** For a claim whose value always has a slash: the claim to use in its place. */
function pathClaimAdvice(
  name: string,
  pathClaims: Readonly<Record<string, string>> = {},
): string | undefined {
  const [claim = "", ...deeper] = stepsTo(name);
  return deeper.length === 0 && Object.hasOwn(pathClaims, claim) ? pathClaims[claim] : undefined;
}

function isNeverSegment(value: ClaimValue): boolean {
  return typeof value === "boolean" || value === "" || /[/\\]/.test(String(value));
}

/** A `{claim}` that can never fill one segment makes every login fail. */
function placeholderFaults({ claims, accessRule }: WorkloadDefinition, provider: TrustedIssuer): Sentence[] {
  const wanted = new Map(Object.entries({ iss: provider.issuer, aud: provider.audience, ...claims }));
  return claimsFilling(accessRule).flatMap((name) => {
    const start = aboutField(
      "accessRule",
      `no job could log in, since ${quote(`{${name}}`)} must fill one segment`,
    );
    const instead = pathClaimAdvice(name, platformOf(provider.issuer)?.pathClaims);
    if (instead) return [sentence`${start} and that claim always has a slash; use {${instead}}`];
    const values = wanted.get(name);
    return values !== undefined && [values].flat().every(isNeverSegment)
      ? [sentence`${start} and no value that is admitted for that claim can`]
      : [];
  });
}

export function faultsOf(workload: WorkloadDefinition, provider: TrustedIssuer): Sentence[] {
  return [
    tenantFault(workload.claims, provider) ?? [],
    negationFaults(workload.claims),
    placeholderFaults(workload, provider),
  ].flat();
}

function eventWarnings({ claims }: WorkloadDefinition, { issuer }: TrustedIssuer): string[] {
  const events = wantedEvents(claims);
  if (!isGitHub(issuer) || (events.length > 0 && !events.join().includes("*"))) return [];
  return [
    "claims: does not name its events, so it admits runs that strangers can start, as with issue_comment; add event_name, such as push",
  ];
}

/** An issuer that Taper does not know is often a company's own GitLab or GitHub. */
function placeholderWarnings({ accessRule }: WorkloadDefinition, { issuer }: TrustedIssuer): string[] {
  if (platformOf(issuer)) return [];
  const { pathClaims } = isGitHub(issuer) ? GITHUB : GITLAB;
  return claimsFilling(accessRule).flatMap((name) => {
    const instead = pathClaimAdvice(name, pathClaims);
    return instead
      ? [`accessRule: every login fails if {${name}} has a slash, as is usual; use {${instead}}`]
      : [];
  });
}

/** The workload's faults, and then the things that are allowed but are usually mistakes. */
export function warningsOf(workload: WorkloadDefinition, provider: TrustedIssuer): string[] {
  return [
    ...faultsOf(workload, provider).map(({ message }) => message),
    ...eventWarnings(workload, provider),
    ...placeholderWarnings(workload, provider),
  ].slice(0, MOST_WARNINGS);
}
