// Mutants of the rest of src/issuer.
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the snippets are source text

import { group } from "../group.js";

export default [
  ...group(
    "keys",
    ["issuer/directory/api-keys"],
    [["an X-Api-Token has no address", "{ bindToIp: true, address }", "{}"]],
  ),
  ...group(
    "pairs",
    ["issuer/tokens/pairs"],
    [
      ["a retry changes its scope", "reachOf(repeated) !== reachOf(next.answer)"],
      [
        "a token makes a pair",
        'if (caller.via !== "password") { const reason = sentence`',
        "if (false) { const reason = sentence`",
      ],
      ["system makes a pair", "organization.toLowerCase() === ADMIN.organization"],
      ["a pair takes a use limit", "if (wish.usageLimit)", "if (false)"],
      [
        "making one needs no key",
        '!caller.hasKey && (requireApiKey === "ALWAYS" || requireApiKey === "TOKENS")',
      ],
      ["refreshing needs no key", 'requireApiKey !== "NO" || undefined', "undefined"],
      [
        "a dead refresh token works",
        "await asLiveHolder(issuer, token, key, address, {",
        'await (await import("../authentication/authenticate.js")).asHolder(issuer, token, key, address, {',
      ],
      ["a deadline ends only one turn", "renewal.until ?? NEVER", "NEVER"],
      ["a reuse ends nothing", "await endPairs(issuer, holder, { id: pair.id });", ""],
      ["grace never ends", "issuer.clock.now() > (graceEndsAtMs ?? 0)"],
      [
        "a child ends its pair",
        "parentIdOf(token) === undefined ? token.bindings.pair : undefined",
        "token.bindings.pair",
      ],
    ],
  ),
  ...group(
    "revoke",
    ["issuer/revocations/revocation"],
    [
      ["another's token needs no right", 'assertAllowed(caller, "DELETE", path);', ""],
      ["a key needs no right", 'mayDo(alone, "DELETE", path)', "true"],
    ],
  ),
  ...group(
    "oauth",
    ["http/oauth"],
    [
      ["anyone introspects", '!mayDo(caller, "GET", `/tokens/${token.subject}`)'],
      ["a refresh token is active", '!token || token.kind === "refresh"', "!token"],
      ["an expired token is active", "hasExpired(issuer, token) ||", ""],
      ["a revoked token is active", "|| (await issuer.revocations.isRevoked(token))", ""],
      ["another client refreshes", "request.client !== token.subject"],
    ],
  ),
  ...group(
    "service",
    ["issuer/arrowhead/service-tokens"],
    [
      ["anyone verifies", "caller.grant.subject !== `${row.organization}/${row.provider}`"],
      ["a revoked token verifies", "(await Promise.all(revoked)).includes(true)"],
      ["an expired token verifies", "row.expiresAt <= nowOf(issuer)"],
      ["uses are not spent", "await counters.spend(row.reference)", "true"],
      ["a consumer needs no right", "unbound || (await mayConsume(rule, resource))", "true"],
      ["self-service needs no right", "!(await mayConsume(grant.rule, resource))"],
      ["an address is shed", "boundAddress(caller) === undefined", "true"],
    ],
  ),
  ...group(
    "store",
    ["store/sqlite"],
    [
      ["a stale mirror answers", "this.stalenessMs <= this.#maxStalenessMs", "true"],
      ["a look-up is trusted for ever", "nowMs - query.startedAtMs < this.#trustMs", "true"],
    ],
  ),
  ...group(
    "manage",
    ["issuer/authorization/manage"],
    [
      [
        "it revokes others' tokens",
        "return caller; assertMayRevoke(issuer, caller, path);",
        "return caller;",
      ],
      ["its key revokes others' tokens", "if (alone) assertMayManage(alone);", ""],
      ["it introspects others' tokens", "if (!owns(caller, token)) assertMayManage(caller);", ""],
    ],
  ),
  ...group(
    "authority",
    ["issuer/authorization/authority"],
    [
      ["a revoked caller gets a signed token", "await issuer.revocations.isRevoked(parent)"],
      [
        "a caller revoked by id gets a signed token",
        "issuer.revocations.isRevoked(parent)",
        "issuer.revocations.isRevoked({ ...parent, id: undefined })",
      ],
      ["a pair is made under a dead key", "actingAs(issuer, { grant: caller.grant })", "issuer"],
    ],
  ),
  ...group(
    "boundaries",
    ["token/boundaries"],
    [
      [
        "a service token outlives its consumer",
        "consumer?.credentialId ? [consumer.credentialId] : []",
        "[]",
      ],
      [
        "revoking another's token spends no use",
        "await spendUse(issuer, caller.grant); return caller;",
        "return caller;",
      ],
      ["a spent token is active", "if (left === 0)", "if (false)"],
      ["grace is for any key", "keyId === attempted.keyId", "true"],
      [
        "a holder needs no key",
        "asHolder(issuer, token, key, origin.address)",
        "asHolder(issuer, token, key, origin.address, { ...token.bindings, keyRequired: undefined })",
      ],
      ["sealed rows can be swapped", "opened.label === label", "opened.label"],
    ],
  ),
  ...group(
    "allowance",
    ["issuer/authorization/allowance", "issuer/revocations/revocation"],
    [
      [
        "revoking is free",
        "issuer.limits.revocations.take(caller.grant, caller.address); if (pair",
        "if (pair",
      ],
    ],
  ),
  ...group(
    "key life",
    ["issuer/directory/key-lifetime"],
    [
      [
        "a pair outlasts the key that it takes up",
        "earliest(token.renewal.until, key?.expiresAt)",
        "token.renewal.until",
      ],
    ],
  ),
  ...group(
    "by name",
    ["issuer/tokens/revoke-by-name"],
    [
      [
        "a token passes for its user",
        "caller.token || caller.grant.subject !== subject",
        "caller.grant.subject !== subject",
      ],
      ["any password revokes any id", "caller.token || caller.grant.subject !== subject", "caller.token"],
      ["manage is not asked", "path: string): void { assertMayManage(caller);", "path: string): void {"],
      [
        "wholesale needs no right",
        "assertMayRevoke(issuer, caller, path); assertNothingDenied",
        "assertNothingDenied",
      ],
      ["wholesale ignores deny", "`delete:${path}/*`", '"delete:/nowhere"'],
      ["one organisation is all of them", "endAllTokens(db, organization)", "endAllTokens(db, undefined)"],
    ],
  ),
  ...group(
    "signed",
    ["issuer/tokens/signed"],
    [
      ["it sheds a use limit", 'if (grant.usageLimit !== undefined) return "the use limit";', ""],
      ["it sheds a deny entry", "grant.rule.deny.length === 0", "true"],
      ["signedTokenLifetime is ignored", "nowOf(issuer) + issuer.settings.signedTokenLifetime", "Infinity"],
      ["a pair is for a signed audience", "if (isForSignedAudience(issuer, grant))", "if (false)"],
    ],
  ),
  ...group(
    "side doors",
    ["issuer/revocations/side-doors"],
    [
      ["any audience gets a signed token", 'settings.signedAudiences.includes(audience[0] ?? "")', "true"],
      [
        "revoking by name needs no key",
        'assertAdminKey(issuer, caller); assertAllowed(caller, "DELETE", path); }',
        'assertAllowed(caller, "DELETE", path); }',
      ],
      [
        "revoking wholesale spends no use",
        "await spendUse(issuer, caller.grant); if (!(await endAllTokens",
        "if (!(await endAllTokens",
      ],
    ],
  ),
  ...group(
    "restored log",
    ["issuer/revocations/restored-log"],
    [
      ["a new incarnation goes unnoticed", "incarnation !== this.#loading.incarnation"],
      ["another row in the same place goes unnoticed", "first[1] === id", "true"],
    ],
  ),
  ...group(
    "restore",
    ["system/restore"],
    [["the RSA key outlives it", "if (known && known.epoch === epoch)", "if (known)"]],
  ),
  ...group(
    "state",
    ["issuer/tokens/state"],
    [
      ["a revoked token is live", 'if (await issuer.revocations.isRevoked(token)) return "revoked";', ""],
      ["a forgotten token merely expired", "secondsPastExpiry < REMEMBERED_FOR", "true"],
    ],
  ),
  ...group(
    "views",
    ["issuer/revocations/mirror"],
    [
      [
        "ancestors are not looked up",
        "idsOf(grant).some((id) => this.ids.has(id))",
        "this.ids.has(grant.id)",
      ],
      [
        "named ids are passed over",
        "named !== undefined && scopedIdsOf(grant)",
        "false && scopedIdsOf(grant)",
      ],
      ["a token is in no group", "this.#revokesGroup(id, grant.lineage.generation)"],
      ["a look-up passes over named ids", ", ...scopedIdsOf(grant)]", "]"],
      ["a look-up passes over groups", "...idsOf(grant), ...groupIdsOf(grant.subject),", "...idsOf(grant),"],
    ],
  ),
  ...group(
    "generations",
    ["issuer/revocations/generations"],
    [
      ["the mirror ignores them", "generation < (this.#generationByGroup.get(id) ?? 0)"],
      ["a consumer is in no group", "groupIdsOf(`${row.consumerOrganization}/${row.consumer}`)", "[]"],
      [
        "named ids have no bound",
        "await store.revocations.hasMostNamed(subject, issuer.settings.deletionsPerOrganization)",
      ],
    ],
  ),
  ...group(
    "upgrades",
    ["system/release"],
    [["anyone ends the rollback", "if (format < 2) assertMayEndRollback(caller, subject);", ""]],
  ),
  ...group(
    "request log",
    ["guard/request-log"],
    [
      ["it shows secrets", "path: withoutSecrets(path), sla", "path, sla"],
      ["it shows the query", "const own = withoutQuery(target);", "const own = target;"],
    ],
  ),
];
