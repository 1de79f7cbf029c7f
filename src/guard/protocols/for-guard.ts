// A guard's `protocol` option, and the options that go with it.

import { decide } from "../../access/rules/decide.js";
import { withoutQuery } from "../../access/rules/path.js";
import type { Rule } from "../../access/rules/rule.js";
import { pathOf } from "../../access/rules/spelling.js";
import { baseUrl, list, longSecret, oneOf, origins, pathSegments } from "../../settings/values.js";
import { invalid } from "../../support/errors.js";
import type { GuardProtocol } from "../gate.js";
import { type Common, readOption } from "../options.js";
import { rewritableRequestOf } from "../rewriting/rewritable-request.js";
import type { Visit } from "../visit.js";
import {
  createProtocol,
  firstRefused,
  judgeByProtocol,
  PROTOCOL_NAMES,
  type ProtocolName,
  translateRequest,
} from "./judge.js";
import { type McpFront, mcpFront } from "./mcp/front.js";
import { type ProtectedResource, protectedResource } from "./mcp/metadata.js";
import { parseMcpMethods } from "./mcp/methods.js";

export interface ProtocolOptions {
  /** Lets rules see what a request asks for in this protocol, in place of its own method and path. */
  readonly protocol?: ProtocolName | "http" | undefined;
  /** The path at which the protocol is served, after any `pathPrefix`. Other paths are refused, unless `public`. */
  readonly endpoint?: string | undefined;
  /** For MCP: Taper's public URL, where that is not `url`. */
  readonly authorizationServer?: string | undefined;
  /** For MCP: a random secret, shared by all processes that serve the same sessions and tasks. */
  readonly sessionSecret?: string | undefined;
  /** For MCP: other methods that may pass. Rules see each as `POST <endpoint>/methods/<method>`. */
  readonly mcpMethods?: string | readonly string[] | undefined;
  /** For MCP: the origins of web pages that may call the endpoint, beside its own and those on loopback. */
  readonly allowedOrigins?: string | readonly string[] | undefined;
}

type Judge = (
  ...given: [...Parameters<GuardProtocol["judge"]>, noteId?: (id: string) => void]
) => ReturnType<GuardProtocol["judge"]>;

const USUAL_ENDPOINTS = { git: [], trpc: ["trpc"], mcp: ["mcp"] } as const;

/** A client asks for a token whose audience is the URL that it connects to, so no other audience would accept it. */
function resourceOf(
  { checkpoint: { audience = "" } }: Common,
  server: string | undefined,
): ProtectedResource | undefined {
  if (!/^https?:\/\//.test(audience)) return undefined;
  if (server === undefined) throw invalid("an MCP guard whose audience is a URL needs authorizationServer");
  return protectedResource(audience, server);
}

function assertNotPublic(publicRule: Rule | undefined, endpoint: readonly string[]): void {
  const opens = (method: string): boolean =>
    publicRule !== undefined && decide(publicRule, { method, path: pathOf(endpoint) }).allowed;
  if (["GET", "POST", "DELETE"].some(opens))
    throw invalid(
      "public: must not match an MCP endpoint, since its sessions and lists depend on the caller",
    );
}

/** An MCP guard also filters replies, and tells clients where to get a token. */
function mcpGuardProtocol(
  judge: Judge,
  resource: ProtectedResource | undefined,
  front: McpFront,
  { answersPreflights, checksOrigin }: { answersPreflights: boolean; checksOrigin: boolean },
): GuardProtocol {
  const ids = new WeakMap<Visit, string>();
  return {
    async judge(visit, target, sla, check) {
      if (checksOrigin) front.assertOrigin(visit);
      return judge(visit, target, sla, check, (id) => ids.set(visit, id));
    },
    rewrites: true,
    ownReply(visit) {
      if (visit.method === "GET" && withoutQuery(visit.target) === resource?.metadataPath)
        return resource.metadata();
      return answersPreflights ? front.preflight(visit) : undefined;
    },
    refusal: (usual, error, visit) => front.refusal(usual, error, visit, ids.get(visit)),
  };
}

/** Undefined for plain HTTP. `taperUrl` is where the guard's own options say that Taper is. */
export function guardProtocol(
  options: ProtocolOptions,
  common: Common,
  taperUrl: unknown,
): GuardProtocol | undefined {
  const name = readOption("protocol", options.protocol, oneOf("http", ...PROTOCOL_NAMES)) ?? "http";
  if (name !== "mcp" && (options.authorizationServer ?? options.sessionSecret) !== undefined)
    throw invalid('authorizationServer and sessionSecret need protocol: "mcp"');
  if (name !== "mcp" && (options.mcpMethods ?? options.allowedOrigins) !== undefined)
    throw invalid('mcpMethods and allowedOrigins need protocol: "mcp"');
  if (name === "http") {
    if (options.endpoint !== undefined)
      throw invalid(`endpoint needs a protocol: ${PROTOCOL_NAMES.join(", ")}`);
    return undefined;
  }
  const endpoint = readOption("endpoint", options.endpoint, pathSegments) ?? USUAL_ENDPOINTS[name];
  const allowedOrigins = readOption("allowedOrigins", options.allowedOrigins, origins);
  const protocol = createProtocol(name, endpoint, {
    sessionSecret: readOption("sessionSecret", options.sessionSecret, longSecret),
    mcpMethods: readOption("mcpMethods", options.mcpMethods, (raw) => parseMcpMethods(list(raw))),
    allowedOrigins,
  });
  const judge: Judge = async (visit, target, sla, check, noteId) => {
    const request = { ...rewritableRequestOf(visit, target, sla), noteId };
    const { allowed, requests, rewrite } = await judgeByProtocol(protocol, request, check);
    return { allowed, requests, rewriter: rewrite && request.rewriter(rewrite) };
  };
  if (name === "mcp") {
    assertNotPublic(common.publicRule, endpoint);
    const server = readOption("authorizationServer", options.authorizationServer ?? taperUrl, baseUrl);
    const resource = resourceOf(common, server);
    return mcpGuardProtocol(judge, resource, mcpFront(resource, allowedOrigins), {
      answersPreflights: !common.allowPreflight,
      // A handler that answers preflights has a list of origins of its own.
      checksOrigin: !common.allowPreflight || allowedOrigins !== undefined,
    });
  }
  return {
    judge,
    async isPublic(rule, visit, target, sla) {
      const translation = await translateRequest(protocol, rewritableRequestOf(visit, target, sla)).catch(
        () => undefined,
      );
      return translation && !firstRefused(translation, { rule, policy: {} });
    },
  };
}
