// An access token as RFC 9068 has it. This is a stored format. A stock verifier ignores the claims that it does not
// know, so none beyond `scope`, `aud` and `exp` may restrict anything.

import { compactVerify } from "jose";
import * as z from "zod";
import { type Lineage, lineageFromList, lineageToList } from "../access/grant.js";
import { formatRule, parseRuleAsync } from "../access/rules/rule.js";
import { type Cipher, SIGNED_TYPE } from "./cipher.js";
import type { Token } from "./claims.js";
import type { SigningKey } from "./signing-keys.js";

const claimsSchema = z.strictObject({
  iss: z.string(),
  sub: z.string(),
  client_id: z.string(),
  aud: z.string(),
  iat: z.int(),
  exp: z.int(),
  jti: z.string(),
  scope: z.string(),
  label: z.string().optional(),
  // For introspection, which reports a revocation. It is sealed, since under store=none it starts with a digest
  // against which a reader could test guesses at adminPassword.
  lineage: z.string(),
  depth: z.int(),
});

/** A list of the ids, and then the generation unless it is 0. */
function encodeLineage(lineage: Lineage): string {
  return JSON.stringify([...lineageToList(lineage), ...(lineage.generation > 0 ? [lineage.generation] : [])]);
}

function decodeLineage(json: string, depth: number): Lineage {
  const items: (string | number)[] = JSON.parse(json);
  const ids = items.filter((item) => typeof item === "string");
  return lineageFromList(
    ids,
    depth,
    items.find((item) => typeof item === "number"),
  );
}

export function looksSigned(text: string): boolean {
  return /^eyJ[\w-]+\.[\w-]+\.[\w-]+$/.test(text);
}

/** RFC 9068, section 2. */
export async function signToken(
  cipher: Cipher,
  token: Token,
  issuer: string,
  key: SigningKey,
): Promise<string> {
  const claims: z.input<typeof claimsSchema> = {
    iss: issuer,
    sub: token.subject,
    client_id: token.subject,
    aud: token.bindings.audience?.[0] ?? "",
    iat: token.issuedAt,
    exp: token.expiresAt,
    jti: token.id,
    scope: formatRule(token.rule).allow.join(" "),
    label: token.label,
    lineage: await cipher.seal(encodeLineage(token.lineage), key.lineageKey, false),
    depth: token.lineage.ancestorIds.length,
  };
  return cipher.sign(JSON.stringify(claims), key);
}

/** Undefined unless one of `keys` signed it. Like opening a token, this proves its origin only. */
export async function verifyToken(
  cipher: Cipher,
  text: string,
  keys: readonly SigningKey[],
): Promise<Token | undefined> {
  try {
    const { payload, protectedHeader } = await compactVerify(
      text,
      ({ kid, alg }) =>
        keys.find(({ publicJwk }) => publicJwk.kid === kid && publicJwk.alg === alg)?.publicKey ??
        Promise.reject(new Error("no key has this kid and alg")),
    );
    if (protectedHeader.typ !== SIGNED_TYPE) return undefined;
    const claims = claimsSchema.parse(JSON.parse(new TextDecoder().decode(payload)));
    const lineage = await cipher.open(
      claims.lineage,
      keys.map(({ lineageKey }) => lineageKey),
    );
    if (lineage === undefined) return undefined;
    return {
      kind: "signed",
      id: claims.jti,
      subject: claims.sub,
      rule: await parseRuleAsync({ allow: claims.scope.split(" ").filter(Boolean), deny: [] }),
      issuedAt: claims.iat,
      expiresAt: claims.exp,
      lineage: decodeLineage(lineage, claims.depth),
      label: claims.label,
      bindings: { manage: false, audience: [claims.aud] },
    };
  } catch {
    return undefined;
  }
}
