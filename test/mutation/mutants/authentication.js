// Mutants of src/issuer/authentication.
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the snippets are source text

import { group } from "../group.js";

export default [
  ...group(
    "token",
    ["issuer/tokens/login"],
    [
      [
        "expiry is a second late",
        "return token.expiresAt <= nowOf(issuer)",
        "return token.expiresAt < nowOf(issuer)",
      ],
    ],
  ),
  ...group(
    "passwords",
    ["issuer/authentication/passwords", "issuer/tokens/login"],
    [
      ["any password matches the hash", "const user = matches && found &&", "const user = found &&"],
      ["any password matches a remembered one", "equalBytes(known.digest, digest)", "true"],
      ["one is remembered for ever", "this.#elapsedMs() < known.untilMs", "true"],
      ["an unknown user costs no hash", "?? DECOY_HASH", '?? ""'],
      ["failures by user are not counted", "this.#failuresByUser.take(placeAndUser);", ""],
      ["failures by address are not counted", "this.#failuresByAddress.take(place);", ""],
      ["a change during the hash is missed", "current?.passwordHash === verified.passwordHash", "true"],
      ["length has no bound", "login.password.length > 4 * MAX_PASSWORD_LENGTH"],
    ],
  ),
  ...group(
    "keys",
    ["issuer/directory/api-keys"],
    [
      ["a revoked key works", "await this.#revocations.anyRevoked(known.outdatedBy, known.generation)"],
      ["allowedIps is ignored", "key.networks && !isWithin(address, key.networks)"],
      ["another organisation's key works", "splitSubject(grant.subject).organization !== key.organization"],
      [
        "a key beside a cached token is ignored",
        "token !== undefined && apiKey === undefined &&",
        "token !== undefined &&",
      ],
      ["groups are ignored", "key.groups.length > 0"],
      ["a token outlives its key", "[key.id, ...grant.lineage.keyAndPairIds]", "grant.lineage.keyAndPairIds"],
      ["any token is an X-Api-Token", 'holder.token?.kind === "api"', "true"],
    ],
  ),
  ...group(
    "pairs",
    ["issuer/tokens/pairs"],
    [["a refresh token is an access token", 'if (token.kind === "refresh")', "if (false)"]],
  ),
  ...group(
    "manage",
    ["issuer/authorization/manage"],
    [
      ["a password sheds it", "bindingsOf(user, ", "bindingsOf({}, "],
      ["a key alone sheds it", "bindingsOf(key, ", "bindingsOf({}, "],
      [
        "a key beside a password sheds it",
        "{ ...bindingsOfKey(key), audience }",
        "{ ...bindingsOfKey(key), audience, manage: undefined }",
      ],
      ["old children escape the setting", "grant: underChildPolicy(issuer, grant),", "grant,"],
    ],
  ),
  ...group(
    "boundaries",
    ["token/boundaries"],
    [
      ["two different keys pass", "!equalBytes(utf8(apiKey), utf8(key))"],
      [
        "tightening requireApiKey spares old pairs",
        'bindings.pair !== undefined && settings.requireApiKey === "ALWAYS"',
      ],
    ],
  ),
  ...group(
    "audience",
    ["access/audience"],
    [
      [
        "a key's is ignored beside a password",
        "{ ...bindingsOfKey(key), audience }",
        "{ ...bindingsOfKey(key), audience: undefined }",
      ],
      ["a key and a user need share none", "audience?.length === 0"],
    ],
  ),
  ...group(
    "key life",
    ["issuer/directory/key-lifetime"],
    [
      ["an old secret works for ever", "secretEndsAt <= now"],
      ["a token outlasts its key", "expiresAt: key.expiresAt ?? NEVER,", "expiresAt: NEVER,"],
      [
        "a user's token outlasts its key",
        "Math.min(grant.expiresAt, key.expiresAt ?? NEVER)",
        "grant.expiresAt",
      ],
    ],
  ),
  ...group(
    "credentials",
    ["contract/credentials"],
    [["requireApiKeyWithPassword is ignored", "issuer.settings.requireApiKeyWithPassword"]],
  ),
  ...group(
    "workloads",
    ["issuer/directory/workloads"],
    [
      ["a refused identity token passes", "if (identity.refusal) throw identity.refusal;", ""],
      [
        "claims are not compared",
        "if (refusal) throw invalid(refusal); return fillRule(",
        "return fillRule(",
      ],
      [
        "any issuer will do",
        "algorithms: ALGORITHMS, issuer: source.provider.issuer,",
        "algorithms: ALGORITHMS,",
      ],
      ["any audience will do", "audience: source.provider.audience,", ""],
      ["an expired identity gets the skew", "if (exp <= nowOf(issuer))", "if (false)"],
      ["allowedIps is ignored", "if (networks && !isWithin(address, networks))", "if (false)"],
      ["its token sheds allowedIps", "restrictionsOf(workload), networks)", "restrictionsOf(workload))"],
      ["its lifetime is ignored", "now + parseLifetime(workload.lifetime)", "Infinity"],
      [
        "its token outlives it",
        "lineageOf(workload.credentialId, workload.generation)",
        'lineageOf("none", Number.MAX_SAFE_INTEGER)',
      ],
    ],
  ),
  ...group(
    "providers",
    ["issuer/authentication/identity-providers"],
    [
      ["a workload that ends during the download logs in", "await issuer.revocations.isRevoked(own)"],
      ["discovery names any issuer", "found.issuer !== issuer"],
      ["discovery names loopback", "isLoopback(url) && !isLoopback(home)"],
      ["tokenFile goes to another host", "{ ...options, tokenFile: undefined }", "options"],
      ["a withdrawn key serves for hours", "inOutage ? OUTAGE_MS : FRESH_MS", "OUTAGE_MS"],
      ["an outage has no end", "this.#isWithin(this.#good.atMs, OUTAGE_MS)", "true"],
      ["each unknown key is a download", "this.#isWithin(this.#lastDownload.startedAtMs, COOLDOWN_MS)"],
    ],
  ),
  ...group(
    "side doors",
    ["issuer/revocations/side-doors"],
    [
      ["an expired key works", "if (expiresAt <= now)", "if (false)"],
      [
        "a name that starts with system needs no key",
        "login.user.startsWith(`${ADMIN.organization}/`)",
        "login.user.startsWith(ADMIN.organization)",
      ],
    ],
  ),
  ...group(
    "restore",
    ["system/restore"],
    [
      ["a remembered key outlives it", "cached?.epoch === epoch", "true"],
      ["a remembered password outlives it", "known && known.epoch === epoch && this", "known && this"],
    ],
  ),
  ...group(
    "sign-in",
    ["issuer/directory/sign-in"],
    [
      ["an old ID token passes", "iat < now - OLDEST_TOKEN"],
      ["another client's ID token passes", "azp !== source.provider.audience"],
      ["the lifetime counts from now", "issuedAt + people.lifetime", "nowOf(issuer) + people.lifetime"],
      ["an unverified address passes", "addressRefusal(people, claims);", "undefined;"],
      ["claims are not compared", "if (mismatch) return noMembership(mismatch);", ""],
    ],
  ),
  ...group(
    "addresses",
    ["issuer/directory/addresses"],
    [["a password works anywhere", "assertLoginAddress(grant, origin.address);", ""]],
  ),
];
