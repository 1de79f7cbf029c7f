// Turns the result of `narrow` into a token.

import type { Address } from "../../access/address.js";
import { type BindingsJson, bindingsToJson } from "../../access/bindings/json.js";
import { type Grant, parentIdOf } from "../../access/grant.js";
import { narrow } from "../../access/narrow.js";
import { type AccessRule, formatRule } from "../../access/rules/rule.js";
import { formatInstant } from "../../access/time.js";
import type { IssuedEvent } from "../../contract/audit.js";
import { newId } from "../../support/bytes.js";
import { TaperError } from "../../support/errors.js";
import type { Renewal, Token } from "../../token/claims.js";
import type { Caller } from "../authentication/caller.js";
import { type Issuer, nowOf, requireTokens, timingOf } from "../issuer.js";

export interface Minted {
  readonly token: Token;
  readonly text: string;
}

export interface LoginAnswer extends BindingsJson<"summary"> {
  token: string;
  accessRule: AccessRule;
  expiresAtTime: string;
  usageLimit?: number | undefined;
  refreshToken?: string;
  refreshExpiresAtTime?: string;
}

export async function mint(
  issuer: Issuer,
  { subject, rule, expiresAt, lineage, bindings, usageLimit, label }: Grant,
  kind: Token["kind"],
  renewal?: Renewal,
): Promise<Minted> {
  const issuedAt = nowOf(issuer);
  const token = {
    id: newId(),
    subject,
    rule,
    issuedAt,
    expiresAt,
    lineage,
    bindings,
    usageLimit,
    label,
    kind,
    renewal,
  };
  const codec = requireTokens(issuer);
  return {
    token,
    text: await (kind === "signed" ? codec.sign(token, issuer.url ?? "taper") : codec.seal(token)),
  };
}

/** Call once a token is sure to be handed out. */
export function announce(
  { observer }: Issuer,
  { token }: Minted,
  address: Address | undefined,
  { externalSubject, ended }: Pick<IssuedEvent, "externalSubject" | "ended"> = {},
): void {
  observer.audit({
    event: "issued",
    what: token.kind,
    subject: token.subject,
    externalSubject,
    tokenId: token.id,
    parentId: parentIdOf(token),
    label: token.label,
    address: address?.text,
    keyId: token.bindings.key,
    pairId: token.bindings.pair,
    expiresAt: token.expiresAt,
    generation: token.lineage.generation,
    ended,
  });
}

export function answerWith({ token, text }: Minted): LoginAnswer {
  return {
    token: text,
    accessRule: formatRule(token.rule),
    expiresAtTime: formatInstant(token.expiresAt),
    usageLimit: token.usageLimit,
    ...bindingsToJson(token.bindings, "summary"),
  };
}

async function mintApiToken(issuer: Issuer, grant: Grant, address: Address): Promise<string | undefined> {
  const child = await narrow(
    grant,
    { bindToIp: true, address },
    timingOf(issuer, issuer.settings.apiTokenLifetime),
  );
  try {
    const minted = await mint(issuer, child, "api");
    announce(issuer, minted, address);
    return minted.text;
  } catch (error) {
    // A rule too large for a token: the client carries on with its key.
    if (error instanceof TaperError) return undefined;
    throw error;
  }
}

/** The X-Api-Token that goes with a success: the one presented, or a new one for a client that sent its key. */
export async function apiTokenFor(
  issuer: Issuer,
  { via, hasKey, address, grant, apiToken }: Caller,
): Promise<string | undefined> {
  if (via === "token") return apiToken;
  return hasKey && address && issuer.tokens ? mintApiToken(issuer, grant, address) : undefined;
}
