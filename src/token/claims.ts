// The JWT inside a token. This is a stored format: a claim may be added, but never renamed or reinterpreted.

import * as z from "zod";
import { bindingSchemas, bindingsFromClaims, bindingsToJson } from "../access/bindings/json.js";
import { type Grant, lineageFromList, lineageToList } from "../access/grant.js";
import { formatRule, parseRuleAsync } from "../access/rules/rule.js";
import { NEVER } from "../access/time.js";

/** What a refresh token can be spent on. */
export interface Renewal {
  /** How many refreshes came before it. */
  readonly turn: number;
  /** Of each access token. */
  readonly lifetime: number;
  /** When the whole line ends, if the login set a time or its API key expires. */
  readonly until?: number | undefined;
}

/** A grant that is, or is about to be, sealed. Only `TokenCodec.open` makes one from outside text. */
export interface Token extends Grant {
  readonly id: string;
  readonly issuedAt: number;
  /** An "api" token travels in X-Api-Token and stands for its API key as well as its user. A "signed" one is not sealed: see signed.ts. */
  readonly kind: "access" | "api" | "refresh" | "signed";
  readonly renewal?: Renewal | undefined;
}

/**
 * A label travels in the lineage, behind this prefix. A format 1 reader would refuse a claim of its own, while this
 * it takes for an id that nobody has revoked, and hands on to children.
 */
const LABEL = "label:";

const instant = z.int().min(0).max(NEVER);
const texts = z.array(z.string());
const renewalSchema = z.strictObject({ generation: z.int(), lifetime: z.int(), until: instant.optional() });
type RenewalClaim = z.output<typeof renewalSchema>;

/** Strict, because a claim from a newer Taper may be a restriction that this one cannot enforce. */
const claimsSchema = z.compile(
  z.strictObject({
    sub: z.string(),
    iat: instant,
    exp: instant,
    jti: z.string(),
    allow: texts,
    deny: texts,
    lineage: texts,
    depth: z.int().min(0),
    gen: z.int().min(1).optional(),
    kind: z.enum(["api", "refresh"]).optional(),
    ...bindingSchemas("claims"),
    // Says nothing new. It keeps a format 1 reader from the token, since that one takes any networks for those of an
    // API key, and would replace a workload's with those of a key that is sent beside it.
    ownNetworks: z.literal(true).optional(),
    usageLimit: z.int().min(1).optional(),
    renewal: renewalSchema.optional(),
  }),
);

// The claim spells a refresh token's turn `generation`. It has nothing to do with `gen`.
const renewalToClaim = ({ turn, ...rest }: Renewal): RenewalClaim => ({ generation: turn, ...rest });
const renewalFromClaim = ({ generation, ...rest }: RenewalClaim): Renewal => ({ turn: generation, ...rest });

export function encodeClaims(token: Token): string {
  const { allow, deny } = formatRule(token.rule);
  const { bindings } = token;
  const lineage = lineageToList(token.lineage);
  if (token.label !== undefined) lineage.splice(1, 0, LABEL + token.label);
  const claims = {
    sub: token.subject,
    iat: token.issuedAt,
    exp: token.expiresAt,
    jti: token.id,
    allow,
    deny,
    lineage,
    depth: token.lineage.ancestorIds.length,
    gen: token.lineage.generation || undefined,
    kind: token.kind === "access" ? undefined : token.kind,
    ownNetworks: bindings.networks && bindings.key === undefined ? true : undefined,
    usageLimit: token.usageLimit,
    renewal: token.renewal && renewalToClaim(token.renewal),
  };
  return JSON.stringify(Object.assign(claims, bindingsToJson(bindings, "claims")));
}

export async function decodeClaims(json: string): Promise<Token | undefined> {
  try {
    const claims = claimsSchema.parse(JSON.parse(json));
    const label = claims.lineage.find((id) => id.startsWith(LABEL));
    return {
      id: claims.jti,
      subject: claims.sub,
      rule: await parseRuleAsync(claims),
      issuedAt: claims.iat,
      expiresAt: claims.exp,
      lineage: lineageFromList(
        claims.lineage.filter((id) => id !== label),
        claims.depth,
        claims.gen,
      ),
      label: label?.slice(LABEL.length),
      bindings: bindingsFromClaims(claims),
      usageLimit: claims.usageLimit,
      kind: claims.kind ?? "access",
      renewal: claims.renewal && renewalFromClaim(claims.renewal),
    };
  } catch {
    return undefined;
  }
}
