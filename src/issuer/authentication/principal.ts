// What a guarded service is told about its caller.

import * as z from "zod";
import { bindingSchemas, bindingsToJson } from "../../access/bindings/json.js";
import { parentIdOf } from "../../access/grant.js";
import { splitSubject } from "../../access/names.js";
import { formatRule } from "../../access/rules/rule.js";
import { formatInstant } from "../../access/time.js";
import type { Caller } from "./caller.js";

// Written out, so that the type is whole in taper-auth-client, which is installed without zod.
/** Who is calling, as a guarded handler sees it. */
export type Principal = {
  /** `<org>/<user>`, `<org>/key:<name>` for an API key that works alone, or `<org>/workload:<name>`. */
  subject: string;
  organization: string;
  name: string;
  via: "password" | "key" | "token";
  accessRule: { allow: string[]; deny: string[] };
  tokenId?: string | undefined;
  /** The token that this one was made from. */
  parentId?: string | undefined;
  expiresAtTime?: string | undefined;
  label?: string | undefined;
  audience?: string[] | undefined;
  manage?: false | undefined;
};

export const principalSchema = z.object({
  subject: z.string(),
  organization: z.string(),
  name: z.string(),
  via: z.enum(["password", "key", "token"]),
  accessRule: z.strictObject({ allow: z.array(z.string()), deny: z.array(z.string()) }),
  tokenId: z.optional(z.string()),
  parentId: z.optional(z.string()),
  expiresAtTime: z.optional(z.string()),
  label: z.optional(z.string()),
  ...bindingSchemas("summary"),
}) satisfies z.ZodType<Principal>;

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
