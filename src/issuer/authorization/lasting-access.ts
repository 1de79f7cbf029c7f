// Taper does not hear when a person is removed at their identity provider, so their access must run out by itself.
// A password, key or workload that they made, or gave more rights to, would let them back in afterwards.

import { parseUserName } from "../../access/names.js";
import type { Caller } from "../authentication/caller.js";
import { refusalOf } from "../authentication/token-checks.js";
import type { Issuer } from "../issuer.js";

/**
 * Refuses a person who signed in, unless the operator has exempted one of their roles. A token names no roles, so they
 * are read from the user. They are the same as at its login, since a change of roles would have ended the token.
 */
export async function assertMayGiveLastingAccess(issuer: Issuer, { grant, via }: Caller): Promise<void> {
  const name = via === "password" ? undefined : parseUserName(grant.subject);
  const user = name && (await issuer.users.find(name));
  if (!user?.person) return;
  const { person, organization, roles = [] } = user;
  const isExempt = issuer.settings.identityProviders?.some(
    ({ issuer: url, people }) =>
      url === person.issuer &&
      people?.organization === organization &&
      people.adminRoles.some((role) => roles.includes(role)),
  );
  if (isExempt) return;
  throw refusalOf(
    grant,
    "denied",
    "this change could give access that outlasts a sign-in, so a person needs a role that is in their provider's people.adminRoles",
  );
}
