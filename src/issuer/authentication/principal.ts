import { bindingsToJson } from "../../access/bindings/json.js";
import { parentIdOf } from "../../access/grant.js";
import { splitSubject } from "../../access/names.js";
import { formatRule } from "../../access/rules/rule.js";
import { formatInstant } from "../../access/time.js";
import type { Principal } from "../../contract/principal.js";
import type { Caller } from "./caller.js";

export function principalOf({ via, grant, token }: Caller): Principal {
  const parentId = parentIdOf(grant);
  return {
    subject: grant.subject,
    ...splitSubject(grant.subject),
    // An identity token reaches no service; only the token that its login gave does.
    via: via === "identity" ? "token" : via,
    accessRule: formatRule(grant.rule),
    ...bindingsToJson(grant.bindings, "summary"),
    ...(grant.label !== undefined && { label: grant.label }),
    ...(parentId !== undefined && { parentId }),
    ...(token && { tokenId: token.id, expiresAtTime: formatInstant(token.expiresAt) }),
  };
}
