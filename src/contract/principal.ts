// What a guarded service is told about its caller.

import * as z from "zod";
import { bindingSchemas } from "../access/bindings/json.js";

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
