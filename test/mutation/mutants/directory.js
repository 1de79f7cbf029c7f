// Mutants of src/issuer/directory.
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the snippets are source text

import { group } from "../group.js";

export default [
  ...group(
    "keys",
    ["issuer/directory/api-keys"],
    [
      [
        "a key exceeds its maker",
        "await assertWithinOwnRights(caller, accessRule, ACCESS_RULE); assertWithinOwnAddresses",
        "; assertWithinOwnAddresses",
      ],
      ["a key sheds its maker's addresses", "assertWithinOwnAddresses(caller, allowedIps ?? []);", ""],
    ],
  ),
  ...group(
    "users",
    ["issuer/directory/users"],
    [
      ["a user exceeds its maker", "await assertWithinOwnRights(caller, rule, whose);", ""],
      [
        "a stronger user is deleted",
        "const user = await userToChange(issuer, caller, name);",
        "const user = await issuer.users.find(name); if (!user) throw notFound(USERS, name);",
      ],
      [
        "a stronger user is probed",
        "const current = await userToChange(issuer, caller, name); const change = await edit(current);",
        "const found = await issuer.users.find(name); if (!found) throw notFound(USERS, name); const change = await edit(found); const current = await userToChange(issuer, caller, name);",
      ],
      ["foreign rights need no flag", "!change.allowCrossOrganizationAccess"],
      ["a fence goes with no flag", "keepsDenyEntries(before, after) ?", "true ?"],
      ["groups need no right", "if (regrouped &&", "if (false &&"],
      ["a stale version passes", "change.resourceVersion !== current.resourceVersion"],
    ],
  ),
  ...group(
    "listed users",
    ["token/keys"],
    [
      ["an edit ends no token", "settings.users !== undefined && !currentIds.has(id)"],
      ["a new adminPassword ends no token", "id !== (await users.credentialIdOf(ADMIN))"],
    ],
  ),
  ...group(
    "boundaries",
    ["token/boundaries"],
    [
      [
        "a stronger user is updated",
        "const current = await userToChange(issuer, caller, name);",
        "const current = await issuer.users.find(name); if (!current) throw notFound(USERS, name);",
      ],
      ["an update sheds manage", "manage = current.manage,", "manage,"],
    ],
  ),
  ...group(
    "key life",
    ["issuer/directory/key-lifetime"],
    [
      ["a stronger key is rotated", "if (key.accessRule) await", "if (false) await"],
      ["a key for other addresses is rotated", "assertWithinOwnAddresses(caller, key.allowedIps);", ""],
    ],
  ),
  ...group(
    "roles",
    ["issuer/directory/roles"],
    [
      ["a stale version passes", "assertVersion(name, current, request.resourceVersion);", ""],
      [
        "a role exceeds its maker",
        "await assertWithinOwnRights(caller, request.accessRule, ACCESS_RULE);",
        "",
      ],
      ["a stronger role is replaced", "if (current) await assertMayChangeRole(caller, current);", ""],
      ["a stronger member is changed", "await assertMayChange(caller, member);", ""],
      [
        "a member comes to exceed the caller",
        "await assertWithinOwnRights(caller, after, `the rule that ${subject} would have`);",
        "",
      ],
      ["a role reaches a denied member", "`write:/users/${subject}`", '"write:/nowhere"'],
      ["foreign rights need no flag", "if (!request.allowCrossOrganizationAccess) {", "if (false) {"],
      ["giving a role is not judged", "change.accessRule || change.roles", "change.accessRule"],
      ["an update undoes a new password", "rights.expected, password === undefined)", "rights.expected)"],
      [
        "a token changes its user's password",
        'CHANGING_USERS); if (caller.via !== "password")',
        "CHANGING_USERS); if (false)",
      ],
    ],
  ),
  ...group(
    "workloads",
    ["issuer/directory/workloads"],
    [
      [
        "it exceeds its maker",
        "await assertWithinOwnRights(caller, await widestRule(definition.accessRule), ACCESS_RULE);",
        "",
      ],
      ["it sheds its maker's addresses", "assertWithinOwnAddresses(caller, definition.allowedIps);", ""],
      ["replacing needs no delete", "assertMayReplace(caller, name);", ""],
      ["an edit of a listed one ends no token", "knowsWorkloads && !currentIds.has(id)"],
    ],
  ),
  ...group(
    "side doors",
    ["issuer/revocations/side-doors"],
    [
      [
        "a dead caller changes its password",
        "requireStore(actingAs(issuer, caller), CHANGING_USERS)",
        "requireStore(issuer, CHANGING_USERS)",
      ],
    ],
  ),
  ...group(
    "members",
    ["issuer/directory/role-members"],
    [
      ["only the first page is judged", "page[NAMES_PER_READ - 1]?.name", "undefined"],
      ["other roles make no difference", "[member.ownRule, member.roles]", "[member.ownRule]"],
    ],
  ),
  ...group(
    "listed users",
    ["issuer/directory/static-directory"],
    [
      [
        "a new audience ends no token",
        "manage, audience, allowedIps, }); return { ...user, credentialId",
        "manage, allowedIps, }); return { ...user, credentialId",
      ],
    ],
  ),
  ...group(
    "review",
    ["issuer/directory/workload-review"],
    [
      [
        "an open listed workload starts",
        "assertStartable(record, providerNamed(record.provider, identityProviders))",
        "undefined",
      ],
    ],
  ),
  ...group(
    "races",
    ["issuer/directory/first-time"],
    [
      [
        "a deletion is not judged again",
        "await userToDelete(issuer, caller, name); if (!(await commit",
        "if (!(await commit",
      ],
      ["a first attempt is lenient", "onlyResets && !isFirst", "onlyResets"],
    ],
  ),
  ...group(
    "sign-in",
    ["issuer/directory/sign-in"],
    [
      ["a person gets a password", "if (change.password !== undefined) refusePasswordFor(current);", ""],
      ["an older token brings roles back", "issuedAt < (current.rolesAsOf ?? 0)"],
      ["a missing role passes", "if (missing) return noMembership(", "if (false) return noMembership("],
      ["gaining a role is free", "roles.some((role) => !current.roles?.includes(role))"],
      ["an older format takes people", "await requireFormat3(store.db, SIGNING_IN);", ""],
      ["a person deletes their own restrictions", "caller.grant.subject === subjectOf(user)"],
      [
        "any person deletes another's",
        "await assertMayGiveLastingAccess(issuer, caller); if (allowedIps)",
        "if (allowedIps)",
      ],
      ["a deletion lifts addresses", "if (allowedIps) assertWithinOwnAddresses(caller, []);", ""],
      [
        "a deletion lifts a deny entry",
        "accessRule.deny.filter((entry) => !ownRule.deny.includes(entry))",
        "accessRule.deny",
      ],
    ],
  ),
  ...group(
    "role races",
    ["issuer/directory/role-races"],
    [
      ["dropping a deny entry is harmless", "keepsDenyEntries(before, after) &&", "true &&"],
      ["adding an allow entry is harmless", "!(await beyondAllowList(after.allow, before.allow))", "true"],
      ["members are not judged again", "checked.rules !== expected.rules"],
    ],
  ),
  ...group(
    "addresses",
    ["issuer/directory/addresses"],
    [
      ["a user does not inherit them", "? ownAddresses(caller) : asked", "? asked : asked"],
      ["a user gets other ones", "binds || moves"],
      [
        "an older format takes them",
        "if (before.length === 0) await requireFormat3(",
        "if (false) await requireFormat3(",
      ],
      ["a role reaches outside them", "!this.#mayGiveTo(member)"],
    ],
  ),
  ...group(
    "key change",
    ["issuer/directory/key-change"],
    [
      ["it needs no delete", 'rightsNeeded("apiKeys", "update", name)', "[]"],
      ["a stronger key is changed", "await assertMayRenew(issuer, caller, current);", ""],
      [
        "it exceeds the caller",
        "if (change.accessRule) await assertWithinOwnRights(",
        "if (false) await assertWithinOwnRights(",
      ],
      ["it sheds the caller's addresses", "assertWithinOwnAddresses(caller, wanted.allowedIps);", ""],
    ],
  ),
  ...group(
    "password length",
    ["issuer/directory/password-length"],
    [
      [
        "a manager sets a short one",
        'assertLongEnough(password, settings.minPasswordLength, "password");',
        "",
      ],
      [
        "a user sets a short one",
        'assertLongEnough(password, issuer.settings.minPasswordLength, "newPassword");',
        "",
      ],
      [
        "the first administrator has a short one",
        'assertLongEnough(adminPassword, minPasswordLength, "adminPassword");',
        "",
      ],
      [
        "the listed administrator has a short one",
        "if (adminPassword) assertLongEnough(",
        "if (false) assertLongEnough(",
      ],
    ],
  ),
];
