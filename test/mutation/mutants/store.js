// Mutants of src/store.
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the snippets are source text

import { group } from "../group.js";

export default [
  ...group(
    "uses",
    ["issuer/authorization/use-limits"],
    [["the count goes below zero", '.where("usesLeft", ">", 0)', ""]],
  ),
  ...group(
    "revoke",
    ["issuer/revocations/revocation"],
    [["a sweep leaves no margin", "CLOCK_MARGIN = 3600", "CLOCK_MARGIN = 0"]],
  ),
  ...group(
    "service",
    ["issuer/arrowhead/service-tokens"],
    [
      ["a query crosses organisations", '.where("organization", "=", query.organization)', ""],
      ["revoking crosses organisations", ".where(sql`organization || ''`, \"=\", organization)", ""],
    ],
  ),
  ...group(
    "store",
    ["store/sqlite"],
    [
      ["any turn rotates", "{ id, [TURN]: turn - 1 }", "{ id }"],
      [
        "a refresh shortens a pair's revocation",
        'case when "endsAt" > ${endsAt} then "endsAt" else ${endsAt} end',
        "${endsAt}",
      ],
      ["any version of a user changes", "resourceVersion === undefined ? named(user)", "true ? named(user)"],
      ["a key leaves its pairs", "...endingPairs(db, itsPairs, 0),", ""],
      ["a batch that did nothing ends the checks", "(rows.at(-1)?.length ?? 0) > 0", "true"],
      [
        "a reset heeds no other change",
        "const current: Condition = read ?",
        "const current: Condition = false ?",
      ],
      [
        "a caller of its own generation is ended",
        "generation > ${generation}",
        "generation >= ${generation}",
      ],
      ["a caller of an older generation writes", "generation > ${generation}"],
    ],
  ),
  ...group(
    "key life",
    ["issuer/directory/key-lifetime"],
    [["a rotated secret is remembered", "[row.id, secretId, groupId,", "[row.id,"]],
  ),
  ...group(
    "by name",
    ["issuer/tokens/revoke-by-name"],
    [["wholesale spares keys' tokens", '{ table: "apiKeys", column: "id" },', ""]],
  ),
  ...group(
    "workloads",
    ["issuer/directory/workloads"],
    [["wholesale revocation spares it", '{ table: "workloads", column: "credentialId" },', ""]],
  ),
  ...group(
    "checked writes",
    ["issuer/authorization/authority"],
    [
      [
        "a lone statement is not checked",
        "if (tookEffect) return driver.write",
        "if (true) return driver.write",
      ],
      ["a batch is not checked", "(tookEffect ? driver.batch", "(true ? driver.batch"],
    ],
  ),
  ...group(
    "side doors",
    ["issuer/revocations/side-doors"],
    [["the caller is not confirmed", "await authority.confirm();", ""]],
  ),
  ...group(
    "review",
    ["issuer/directory/workload-review"],
    [["an older Taper reads several stars", 'String(value).split("*").length > 2']],
  ),
  ...group(
    "races",
    ["issuer/directory/first-time"],
    [
      [
        "a changed account still writes",
        "eb.and({ organization, name, resourceVersion, passwordHash })",
        "eb.and({ organization, name, passwordHash })",
      ],
      [
        "a changed password still writes",
        "eb.and({ organization, name, resourceVersion, passwordHash })",
        "eb.and({ organization, name, resourceVersion })",
      ],
    ],
  ),
  ...group(
    "generations",
    ["issuer/revocations/generations"],
    [
      ["a look-up ignores them", "generation < (revoked.get(id) ?? 0)", "revoked.get(id) === Infinity"],
      ["a key's secrets are in no group", "[row.id, secretId, groupId,", "[row.id, secretId,"],
      ["a restored counter repeats", "cast(${systemClock.now()} as bigint)", "0"],
      ["an organisation's named ids have no bound", "count >= ${mostInOrganization}"],
    ],
  ),
  ...group(
    "roles",
    ["issuer/directory/roles"],
    [
      [
        "a changed role is replaced",
        ".set(toRow(role)).where(matching(replaced))",
        ".set(toRow(role)).where(named(role))",
      ],
      [
        "a changed role gets a comment",
        ".set({ comment }).where(matching(replaced))",
        ".set({ comment }).where(named(replaced))",
      ],
    ],
  ),
  ...group(
    "upgrades",
    ["system/release"],
    [["an older Taper goes on serving", ", db.raw(shutOutOlder)]", "]"]],
  ),
  ...group(
    "quotas",
    ["issuer/authorization/quotas"],
    [["a write is not checked", "if (accepted) return driver.batch", "if (true) return driver.batch"]],
  ),
  ...group(
    "key change",
    ["issuer/directory/key-change"],
    [
      [
        "a new rule ends no token",
        "needsNewId ? endingOldId : endingOwnTokens",
        "needsNewId ? endingOldId : []",
      ],
      ["new bindings end no token", 'needsNewId = difference === "bindings" ||', "needsNewId ="],
      ["a new rule ends no token before format 3", 'difference === "rule" && (await formatOf(db)) < 3'],
    ],
  ),
];
