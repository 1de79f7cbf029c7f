// Mutants of src/issuer/authorization.

import { group } from "../group.js";

export default [
  ...group(
    "uses",
    ["issuer/authorization/use-limits"],
    [
      ["a proxy check spends none", "if (grant.usageLimit !== undefined) await spendUse(issuer, grant);", ""],
      ["a question spends none", "if (allowed) await spendUse(issuer, caller.grant);", "if (allowed) {}"],
    ],
  ),
  ...group(
    "revoke",
    ["issuer/revocations/revocation"],
    [
      ["any token owns any other", "descendsFrom(own.id)", "true"],
      ["any password owns any token", "grant.subject === token.subject;", "true;"],
      ["a token passes for its user", 'caller.via === "password" &&', ""],
    ],
  ),
  ...group(
    "administration",
    ["issuer/tokens/pair-administration"],
    [["requireApiKeyForAdmin is ignored", "settings.requireApiKeyForAdmin && !caller.hasKey"]],
  ),
  ...group(
    "manage",
    ["issuer/authorization/manage"],
    [["a key owns every token", 'via === "key" ? sameKey', 'via === "key" ? true']],
  ),
  ...group(
    "authority",
    ["issuer/authorization/authority"],
    [["the store does not check the caller", "ids: idsEnding(actor),", 'ids: ["none"],']],
  ),
  ...group(
    "boundaries",
    ["token/boundaries"],
    [
      ["a child owns its pair", "parentIdOf(own) === undefined &&", ""],
      ["a pair owns every pair", "descendsFrom(own.bindings.pair)", "own.bindings.pair !== undefined"],
      [
        "tokens of no pair own each other",
        "descendsFrom(own.bindings.pair)",
        "own.bindings.pair === token.bindings.pair",
      ],
      ["an X-Api-Token owns its key's other users", "sameKey && own.subject === token.subject", "sameKey"],
      ["any token of a key owns the others", 'own.kind === "api" && sameKey', "sameKey"],
    ],
  ),
  ...group(
    "allowance",
    ["issuer/authorization/allowance", "issuer/revocations/revocation"],
    [
      ["a child may use all of it", "SHARE = 0.75", "SHARE = 1"],
      ["tokens use up the password's", 'id === undefined ? "itself" : "tokens"', '""'],
      [
        "each refresh is a new family",
        "[EVERYONE, ...pair, ...tokenIdsOf(grant)]",
        "[EVERYONE, ...tokenIdsOf(grant)]",
      ],
      [
        "each family has a total of its own",
        "this.#perMinute - (used.get(EVERYONE) ?? 0)",
        "this.#perMinute",
      ],
    ],
  ),
  ...group(
    "side doors",
    ["issuer/revocations/side-doors"],
    [["an id revoked by name still writes", "return revocationIdsOf(grant);", "return idsOf(grant);"]],
  ),
  ...group(
    "organizations",
    ["guard/organizations"],
    [["any is admitted", "organizationRefusal(grant.subject, checkpoint)", "undefined"]],
  ),
  ...group(
    "sign-in",
    ["issuer/directory/sign-in"],
    [["any person gives lasting access", "if (isExempt)", "if (true)"]],
  ),
  ...group(
    "shared credentials",
    ["issuer/revocations/shared-credentials"],
    [
      [
        "identities share an allowance",
        "[subject, lineage.identityId, bindings.key,",
        "[subject, bindings.key,",
      ],
      [
        "keys share an allowance",
        "[subject, lineage.identityId, bindings.key,",
        "[subject, lineage.identityId,",
      ],
      ["one address takes the reserve", "(used.get(place) ?? 0) < this.#perMinute * RESERVE_SHARE", "true"],
      ["the reserve has no end", "(used.get(RESERVE) ?? 0) < this.#perMinute", "true"],
    ],
  ),
];
