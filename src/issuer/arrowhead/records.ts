// What can be done with a service token once it exists: verify, list and revoke.

import type { CountedServiceToken, ServiceTokenQuery } from "../../store/arrowhead/service-tokens.js";
import { revokesAny } from "../../store/revocations.js";
import type { ServiceTokenRow } from "../../store/tables.js";
import { fingerprint } from "../../support/bytes.js";
import { invalid } from "../../support/errors.js";
import { mapInSlices, slicesOf, yieldToEventLoop } from "../../support/scheduler.js";
import { by } from "../audit.js";
import type { Caller } from "../authentication/caller.js";
import { organizationOf } from "../authorization/authorize.js";
import { type Issuer, nowOf, requireStore } from "../issuer.js";
import { SERVICE_TOKENS } from "./generate.js";
import { partiesOf } from "./lineage.js";
import { looksSelfContained } from "./variants.js";

/** A row can have 40 ids to look up. */
const ROWS_PER_LOOKUP = 100;

export const STATUSES = ["OK", "EXPIRED", "USED_UP", "REVOKED"] as const;

export interface ServiceTokenRecord extends CountedServiceToken {
  readonly status: (typeof STATUSES)[number];
}

/** The record, if the caller is the token's provider and the token is alive. Only then is a use spent. */
export async function verifyServiceToken(
  issuer: Issuer,
  caller: Caller,
  text: string,
): Promise<ServiceTokenRow | undefined> {
  const { serviceTokens, counters } = requireStore(issuer, SERVICE_TOKENS);
  const row = await serviceTokens.findByHash(fingerprint(text));
  if (row ? row.tokenType === "SELF_CONTAINED_TOKEN" : looksSelfContained(text)) {
    throw invalid("a self-contained token is checked by its provider, not here");
  }
  if (!row || caller.grant.subject !== `${row.organization}/${row.provider}`) return undefined;
  if (row.expiresAt <= nowOf(issuer)) return undefined;
  const revoked = partiesOf(row).map(({ ids, generation }) => issuer.revocations.anyRevoked(ids, generation));
  if ((await Promise.all(revoked)).includes(true)) return undefined;
  return row.usageLimit === null || (await counters.spend(row.reference)) ? row : undefined;
}

export async function queryServiceTokens(
  issuer: Issuer,
  caller: Caller,
  query: Omit<ServiceTokenQuery, "organization">,
): Promise<{ records: ServiceTokenRecord[]; count: number }> {
  const { serviceTokens, revocations } = requireStore(issuer, SERVICE_TOKENS);
  const { page, count } = await serviceTokens.query({ ...query, organization: organizationOf(caller) });
  const revoked = new Map<string, number>();
  // Reading a large page has used up this tick of the event loop.
  if (page.length > 0) await yieldToEventLoop();
  for await (const rows of slicesOf(page, ROWS_PER_LOOKUP)) {
    const ids = new Set(rows.flatMap(partiesOf).flatMap((party) => party.ids));
    for (const [id, below] of await revocations.findMany([...ids])) revoked.set(id, below);
  }
  const now = nowOf(issuer);
  const statusOf = (row: CountedServiceToken): ServiceTokenRecord["status"] => {
    if (partiesOf(row).some(({ ids, generation }) => revokesAny(revoked, ids, generation))) return "REVOKED";
    if (row.expiresAt <= now) return "EXPIRED";
    return row.usesLeft === 0 ? "USED_UP" : "OK";
  };
  return { records: await mapInSlices(page, (row) => ({ ...row, status: statusOf(row) })), count };
}

export async function revokeServiceTokens(
  issuer: Issuer,
  caller: Caller,
  references: readonly string[],
): Promise<void> {
  const { serviceTokens } = requireStore(issuer, SERVICE_TOKENS);
  await mapInSlices(await serviceTokens.remove(organizationOf(caller), references), (target) =>
    issuer.observer.audit({
      event: "revoked",
      what: "service",
      ...by(caller),
      target,
      ended: { scope: "token", id: target },
    }),
  );
}
