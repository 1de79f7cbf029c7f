// The gateway's file: which upstreams there are, and who may ask what of each.

import picomatch from "picomatch/posix.js";
import * as z from "zod";
import { parseUserName } from "../access/names.js";
import type { PathPolicy } from "../access/rules/policy.js";
import type { Rule } from "../access/rules/rule.js";
import { ruleSchema } from "../access/schemas.js";
import { PROTOCOL_NAMES, type ProtocolName } from "../guard/protocols/judge.js";
import { parseMcpMethods } from "../guard/protocols/mcp/methods.js";
import { origins, seconds } from "../settings/values.js";
import { invalid } from "../support/errors.js";
import { fields, strings, via } from "../support/schema.js";
import { quote } from "../support/text.js";
import { type Destination, destinationFields, destinationOf } from "./destination.js";
import { type Variables, variablesSchema } from "./discovery.js";
import { FieldError, type SecretResources } from "./secrets/schema.js";

export interface Upstream extends Destination {
  /** `<org>/<name>`. */
  readonly name: string;
  readonly admits: (subject: string) => boolean;
  /** In the upstream's own paths, below `url`. */
  readonly ceiling: Rule;
  readonly protocol: ProtocolName | "http";
  readonly mcpMethods?: readonly string[] | undefined;
  readonly allowedOrigins?: readonly string[] | undefined;
  readonly variables?: Variables | undefined;
  readonly requireAudience: boolean;
  /** Undefined to follow Taper's setting. */
  readonly ambiguousPaths?: PathPolicy["ambiguousPaths"];
  /** Whether URLs are rewritten in JSON replies, as they always are in headers. */
  readonly rewriteUrls: boolean;
  /** Whether a redirect to another host is refused. */
  readonly confineRedirects: boolean;
  /** For how long it may be silent. */
  readonly timeoutMs: number;
  readonly maxOpenRequests: number;
  readonly port?: number | undefined;
  /** The only authorities that are trusted for it, in PEM. */
  readonly ca: string[] | undefined;
  /** What is probably wrong with its fields, but may be meant. */
  readonly warnings: readonly string[];
}

/** What the file's fields refer to, which depends on the runtime. Each throws a `TaperError` if it has no answer. */
export interface Resources extends SecretResources {
  certificates(path: string): string[];
  port(port: number): number;
}

const MOST_SUBJECTS = 1000;
const MOST_NAMES = 100;
/** A timer cannot wait for more than 24 days. */
const LONGEST_TIMEOUT = 7 * 86_400;

function readSubjects(patterns: string[]): Upstream["admits"] {
  if (patterns.length === 0) throw invalid("is empty, so every caller would be refused");
  // In a list, '!acme/bob' would not take Bob out: it would let everyone else in.
  const wrong = patterns.find((pattern) => !/^[^!/\s]+\/[^!/\s]+$/.test(pattern));
  if (wrong !== undefined)
    throw invalid(`${quote(wrong)} must be <org>/<name>, with no ! or space; either part may have a *`);
  const matches = picomatch(patterns, { dot: true });
  return (subject) => matches(subject);
}

function readTimeout(written: string | number): number {
  const timeout = seconds(0.1)(String(written));
  if (timeout > LONGEST_TIMEOUT) throw invalid("is longer than 7 days");
  return Math.round(timeout * 1000);
}

function upstreamSchema(resources: Resources): z.ZodType<Upstream> {
  return fields({
    name: z.string().refine(parseUserName, "must be <org>/<name>, each of letters, digits and ._@-"),
    ...destinationFields,
    subjects: strings(MOST_SUBJECTS).transform(via(readSubjects)),
    ceiling: ruleSchema.refine(({ allow }) => allow.length > 0, "needs an allow entry, such as all:*"),
    protocol: z.enum(["http", ...PROTOCOL_NAMES]).default("http"),
    mcpMethods: strings(MOST_NAMES).transform(via(parseMcpMethods)).optional(),
    allowedOrigins: strings(MOST_NAMES)
      .transform(via((written) => written.flatMap(origins)))
      .optional(),
    variables: variablesSchema.optional(),
    requireAudience: z.boolean().default(false),
    ambiguousPaths: z.enum(["refuse", "every-reading"]).optional(),
    rewriteUrls: z.boolean().default(false),
    confineRedirects: z.boolean().optional(),
    timeout: z
      .union([z.string(), z.number()], { error: "must be a duration, such as 30s" })
      .default("10m")
      .transform(via(readTimeout)),
    maxOpenRequests: z.int().min(1).default(4096),
    port: z.int().min(1).max(65_535).transform(via(resources.port)).optional(),
    caFile: z.string().transform(via(resources.certificates)).optional(),
  }).transform((written, context) => {
    const { subjects, timeout, caFile, ...rest } = written;
    const refuse = (field: string, message: string): never => {
      context.issues.push({ code: "custom", message, path: [field], input: undefined });
      return z.NEVER;
    };
    if (rest.ambiguousPaths === "every-reading" && rest.protocol !== "http")
      return refuse("ambiguousPaths", "every-reading is only for protocol: http");
    for (const field of ["mcpMethods", "allowedOrigins"] as const)
      if (rest[field] && rest.protocol !== "mcp") return refuse(field, "is only for protocol: mcp");
    if (rest.port && rest.protocol === "mcp")
      return refuse("port", "cannot go with mcp, whose clients ask for a token for the URL that they use");
    if (rest.confineRedirects === false && rest.protocol === "git")
      return refuse("confineRedirects", "cannot be false with git, which takes its token along a redirect");
    const confineRedirects = rest.confineRedirects ?? rest.protocol === "git";
    const warnings: string[] = [];
    const warn = (field: string, message: string): void => void warnings.push(`${field}: ${message}`);
    try {
      const destination = destinationOf(written, resources, warn);
      const renamed = { admits: subjects, timeoutMs: timeout, ca: caFile };
      return { ...rest, ...destination, ...renamed, confineRedirects, warnings };
    } catch (error) {
      if (error instanceof FieldError) return refuse(error.field, error.message);
      throw error;
    }
  });
}

/** Reads the secrets too, so that one that is missing is reported with its line. */
export function fileSchema(resources: Resources): z.ZodType<readonly Upstream[]> {
  return fields({ upstreams: z.array(upstreamSchema(resources)) }).transform(({ upstreams }, context) => {
    for (const field of ["name", "port"] as const) {
      const values = upstreams.map((upstream) => upstream[field]);
      const at = values.findIndex((value, at) => value !== undefined && values.indexOf(value) < at);
      const message = `another upstream has this ${field}`;
      if (at >= 0)
        context.issues.push({ code: "custom", message, path: ["upstreams", at, field], input: undefined });
    }
    return upstreams;
  });
}
