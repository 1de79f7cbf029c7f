// Access and refresh token pairs. A refresh token works once; a second use ends the pair's whole line.

import type { Address } from "../../access/address.js";
import type { Grant } from "../../access/grant.js";
import { ADMIN, splitSubject } from "../../access/names.js";
import { type Narrowing, narrow, type Timing } from "../../access/narrow.js";
import { formatInstant, NEVER } from "../../access/time.js";
import type { Pair, Rotation } from "../../store/pairs.js";
import { newId, utf8 } from "../../support/bytes.js";
import { invalid } from "../../support/errors.js";
import { field, sentence } from "../../support/sentence.js";
import type { Renewal, Token } from "../../token/claims.js";
import { type ContentKey, deriveKey } from "../../token/key-ring.js";
import { asLiveHolder } from "../authentication/authenticate.js";
import type { Caller } from "../authentication/caller.js";
import { keyMissing, refusalOf } from "../authentication/token-checks.js";
import { actingAs } from "../authorization/acting.js";
import { storeForTokens } from "../authorization/quotas.js";
import { type Issuer, requireStore, requireTokens, timingOf } from "../issuer.js";
import { announce, answerWith, type LoginAnswer, type Minted, mint } from "./mint.js";
import { endPairs } from "./revoke.js";
import { isForSignedAudience, signingWouldLose } from "./signed.js";

const PURPOSE = "a token pair";

/** Narrows the new access token only (RFC 6749, section 6; RFC 8707, section 2.2). */
type AccessNarrowing = Pick<Narrowing, "limitAllow" | "audience">;

interface MintedTurn {
  readonly tokens: readonly Minted[];
  readonly answer: LoginAnswer;
  readonly row: Rotation;
}

/** Undefined when there is no deadline. */
function earliest(...deadlines: (number | undefined)[]): number | undefined {
  const first = Math.min(...deadlines.map((deadline) => deadline ?? NEVER));
  return first < NEVER ? first : undefined;
}

/** Mints the two tokens of one turn from `line`, the grant that all turns of the pair share. */
async function mintTurn(
  issuer: Issuer,
  line: Grant,
  renewal: Renewal,
  timing: Timing,
  { limitAllow, audience }: AccessNarrowing = {},
): Promise<MintedTurn> {
  const { requireApiKey, accessTokenExpiration, refreshTokenExpiration } = issuer.settings;
  const keyRequired = line.bindings.keyRequired ?? (requireApiKey === "ALWAYS" || undefined);
  const parent = {
    ...line,
    id: undefined,
    expiresAt: renewal.until ?? NEVER,
    bindings: { ...line.bindings, keyRequired },
  };
  const expiresIn = Math.min(renewal.lifetime, accessTokenExpiration);
  const grant = await narrow(parent, { limitAllow, audience, expiresIn }, timing);
  if (isForSignedAudience(issuer, grant))
    throw signingWouldLose(grant, "that a reused refresh token has ended the pair");
  const access = await mint(issuer, grant, "access");
  const refresh = await mint(
    issuer,
    await narrow(parent, { expiresIn: refreshTokenExpiration }, timing),
    "refresh",
    renewal,
  );
  const [accessExpiresAt, refreshExpiresAt] = [access.token.expiresAt, refresh.token.expiresAt];
  return {
    tokens: [access, refresh],
    answer: {
      ...answerWith(access),
      refreshToken: refresh.text,
      refreshExpiresAtTime: formatInstant(refreshExpiresAt),
    },
    row: {
      id: line.bindings.pair ?? "",
      keyId: line.bindings.key ?? null,
      turn: renewal.turn,
      accessExpiresAt,
      refreshExpiresAt,
      endsAt: Math.max(accessExpiresAt, refreshExpiresAt),
      successor: null,
      graceEndsAtMs: null,
    },
  };
}

function handOut(
  issuer: Issuer,
  { tokens, answer }: MintedTurn,
  address: Address | undefined,
  spent?: Token,
): LoginAnswer {
  const ended = spent && ({ scope: "token", id: spent.id } as const);
  for (const minted of tokens)
    announce(issuer, minted, address, minted.token.kind === "refresh" ? { ended } : {});
  return answer;
}

export async function createPair(issuer: Issuer, caller: Caller, wish: Narrowing): Promise<LoginAnswer> {
  requireStore(issuer, PURPOSE);
  const { requireApiKey, accessTokenExpiration } = issuer.settings;
  const { organization, name } = splitSubject(caller.grant.subject);
  if (caller.via !== "password") {
    const reason = sentence`${field("refresh")} needs a password, since a pair outlives any token`;
    throw refusalOf(caller.grant, "denied", reason);
  }
  if (organization.toLowerCase() === ADMIN.organization) {
    throw refusalOf(caller.grant, "denied", "the system organisation cannot have refresh tokens");
  }
  if (wish.usageLimit)
    throw invalid(
      sentence`a use-limited token cannot be refreshed; drop ${field("usageLimit")} or ${field("refresh")}`,
    );
  if (!caller.hasKey && (requireApiKey === "ALWAYS" || requireApiKey === "TOKENS")) {
    throw keyMissing(caller.grant, "creating a pair");
  }

  const timing = timingOf(issuer, accessTokenExpiration);
  const first = await narrow(caller.grant, wish, timing);
  const id = newId();
  const lineage = { ...first.lineage, keyAndPairIds: [...first.lineage.keyAndPairIds, id] };
  const line = { ...first, lineage, bindings: { ...first.bindings, pair: id } };
  // A deadline holds for the whole line, while a duration is that of each access token.
  const until = wish.expiresAtTime ? first.expiresAt : earliest(caller.grant.expiresAt);
  const next = await mintTurn(
    issuer,
    line,
    { turn: 0, lifetime: first.expiresAt - timing.now, until },
    timing,
  );
  issuer.limits.storedTokens.take(caller.grant);
  // If the user's tokens have been revoked since the password was checked, this pair would be dead from the start.
  // Without the caller's `account` the write is checked as a key's would be, so it fails in that case too.
  const { pairs } = storeForTokens(actingAs(issuer, { grant: caller.grant }), organization);
  await pairs.create({ ...next.row, organization, userName: name, createdAt: timing.now });
  return handOut(issuer, next, caller.address);
}

/** Only the holder of the spent refresh token can derive this, so the store alone gives no token away. */
function successorKey(refreshToken: string): ContentKey {
  return deriveKey(utf8(refreshToken), "taper refresh successor v1");
}

async function answerWithinGrace(
  issuer: Issuer,
  refreshToken: string,
  attempted: Rotation,
  { turn, keyId, successor, graceEndsAtMs }: Pair,
): Promise<LoginAnswer | undefined> {
  const isRetry = turn === attempted.turn && keyId === attempted.keyId;
  if (!isRetry || successor === null || issuer.clock.now() > (graceEndsAtMs ?? 0)) return undefined;
  const answer = await issuer.cipher.open(successor, [successorKey(refreshToken)]);
  return answer === undefined ? undefined : JSON.parse(answer);
}

export interface RefreshRequest extends AccessNarrowing {
  readonly refreshToken: string;
  readonly apiKey: string | undefined;
  readonly address: Address | undefined;
  /** The authenticated OAuth client, whose token it must be. */
  readonly client?: string | undefined;
}

/** Every check comes before the one write, so that a refusal spends nothing. */
export async function refresh(issuer: Issuer, request: RefreshRequest): Promise<LoginAnswer> {
  const { refreshToken, apiKey, address } = request;
  const { pairs } = requireStore(issuer, PURPOSE);
  const { requireApiKey, refreshGrace } = issuer.settings;
  const token = await requireTokens(issuer).open(refreshToken);
  if (token.kind !== "refresh" || !token.renewal) {
    throw refusalOf(token, "invalid_token", "an access token is not a refresh token");
  }
  if (request.client !== undefined && request.client !== token.subject) {
    throw refusalOf(token, "invalid_token", "the refresh token belongs to another client");
  }
  const key = apiKey === undefined ? undefined : await issuer.keys.check(apiKey, address);
  const keyRequired = requireApiKey !== "NO" || undefined;
  const holder = await asLiveHolder(issuer, token, key, address, { ...token.bindings, keyRequired });

  const renewal = {
    ...token.renewal,
    turn: token.renewal.turn + 1,
    until: earliest(token.renewal.until, key?.expiresAt),
  };
  const next = await mintTurn(issuer, holder.grant, renewal, timingOf(issuer, renewal.lifetime), request);
  const grace = refreshGrace > 0 && {
    successor: await issuer.cipher.seal(JSON.stringify(next.answer), successorKey(refreshToken), false),
    graceEndsAtMs: Math.floor(issuer.clock.now() + refreshGrace * 1000),
  };
  // A refresh that binds the pair to a key must fail if that key has just been deleted, or the pair would outlive it.
  // See "A pair being taken up" in docs/internals/concurrency.md.
  const takesUpKey = holder.grant.bindings.key !== token.bindings.key;
  const rotating = takesUpKey ? requireStore(actingAs(issuer, holder), PURPOSE).pairs : pairs;
  if (await rotating.rotate({ ...next.row, ...grace })) return handOut(issuer, next, address, token);

  const pair = await pairs.find(next.row.id);
  if (!pair) throw refusalOf(token, "revoked_token", "the token has been revoked");
  const repeated = await answerWithinGrace(issuer, refreshToken, next.row, pair);
  const reachOf = ({ accessRule, audience }: LoginAnswer): string =>
    JSON.stringify([accessRule.allow, audience]);
  if (repeated && reachOf(repeated) !== reachOf(next.answer)) {
    throw invalid("a retry must ask for the same scope and audience as the first attempt");
  }
  if (repeated) return repeated;
  await endPairs(issuer, holder, { id: pair.id });
  throw refusalOf(
    token,
    "reused_refresh_token",
    "the refresh token was already used, so its pair is now revoked",
  );
}
