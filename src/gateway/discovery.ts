// What a gateway tells `taper run --upstream` about one upstream, at GET <gateway><DISCOVERY_PATH>/<name>.
// DISCOVERY_PATH itself lists the upstreams that admit a token's subject.

import * as z from "zod";
import { parseUserName } from "../access/names.js";
import { fields } from "../support/schema.js";

export const DISCOVERY_PATH = "/.well-known/taper/upstreams";
/** The user name with which `taper run` has git send its token. */
export const GIT_USER = "taper";

// A gateway names the variables that a job is given, so a name must look like a client's address or key. No list of
// dangerous names (PATH, NODE_OPTIONS, LD_PRELOAD, BASH_ENV and so on) could be complete.
const URL_ENDINGS = ["URL", "URI", "API_BASE", "ENDPOINT", "HOST", "ADDR", "REGISTRY"];
const TOKEN_ENDINGS = ["KEY", "TOKEN", "SECRET", "PASSWORD", "PAT"];
/** These steer Taper, git, the loader, the CI runner or a proxy, whatever their ending. */
const RESERVED = /^(TAPER|GIT|SSH|LD|DYLD|ACTIONS|RUNNER)_|(^|_)PROXY_/;
const MOST_NAMES = 16;

function variableName(endings: readonly string[]): z.ZodString {
  return z
    .string()
    .regex(
      new RegExp(`^[A-Z][A-Z0-9_]{0,99}_(${endings.join("|")})$`),
      `must be a name in capitals that ends in one of ${endings.map((ending) => `_${ending}`).join(", ")}`,
    )
    .refine((name) => !RESERVED.test(name), "is reserved for Taper, git, a proxy or the system");
}

function variableNames(endings: readonly string[]): z.ZodDefault<z.ZodType<string[], string | string[]>> {
  const name = variableName(endings);
  return z
    .union([name, z.array(name)], {
      error: "must be a name or a list of names",
    })
    .transform((names) => [names].flat())
    .refine(({ length }) => length <= MOST_NAMES, `has more than ${MOST_NAMES} names`)
    .default([]);
}

/** The environment variables from which an upstream's clients read its address and its key. */
export const variablesSchema = fields({
  url: variableNames(URL_ENDINGS),
  token: variableNames(TOKEN_ENDINGS),
  /** These may hold a real key too, but the job does better with them unset. */
  unset: variableNames(TOKEN_ENDINGS),
}).refine(({ token, unset }) => !unset.some((name) => token.includes(name)), {
  path: ["unset"],
  error: "has a name that is in token too",
  when: ({ issues }) => issues.length === 0,
});

export type Variables = z.output<typeof variablesSchema>;

export const descriptionSchema = z.object({
  /** Always `<the gateway's public URL>/upstreams/<name>`. */
  audience: z.string(),
  /** Where clients send requests: the audience, or the gateway's host with the upstream's own port. */
  url: z.string(),
  /** The first `url` and the first `token`, since `taper run` before 0.3 refuses anything more here. */
  variables: variablesSchema.optional(),
  /** Absent before 0.3. */
  allVariables: variablesSchema.optional(),
  /** The upstream's real URL, given only for the git protocol. */
  gitUrl: z.string().optional(),
  /** Whether every redirect stays at the gateway. Given only for the git protocol, and not before 0.3. */
  confinesRedirects: z.boolean().optional(),
});

export type UpstreamDescription = z.input<typeof descriptionSchema>;

export function describeVariables(
  all: Variables | undefined,
): Pick<UpstreamDescription, "variables" | "allVariables"> {
  return { variables: all && { url: all.url[0], token: all.token[0] }, allVariables: all };
}

export const listingSchema = z.object({
  items: z.array(z.object({ name: z.string().refine(parseUserName), protocol: z.string(), url: z.string() })),
});

export type ListedUpstream = z.output<typeof listingSchema>["items"][number];
