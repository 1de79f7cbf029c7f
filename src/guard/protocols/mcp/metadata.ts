// Tells an MCP client where to get a token: protected-resource metadata (RFC 9728), and the challenge that points to it.

import { json, type Reply } from "../../../contract/reply.js";

export interface ProtectedResource {
  /** Where `metadata` must be served for a GET, with no credentials. It starts at the root of the host. */
  readonly metadataPath: string;
  readonly metadataUrl: string;
  metadata(): Reply;
}

/** `resource` is the endpoint's public URL. Clients ask for tokens with it as their audience. */
export function protectedResource(resource: string, authorizationServer: string): ProtectedResource {
  const { origin, pathname } = new URL(resource);
  const metadataPath = `/.well-known/oauth-protected-resource${pathname === "/" ? "" : pathname}`;
  return {
    metadataPath,
    metadataUrl: origin + metadataPath,
    metadata() {
      const body = {
        resource,
        authorization_servers: [authorizationServer],
        bearer_methods_supported: ["header"],
      };
      const reply = json(200, body);
      reply.headers["access-control-allow-origin"] = "*";
      return reply;
    },
  };
}

/** Gives a 401 its Bearer challenge alone, since the official clients ignore one that starts with Basic. */
export function challenged(refusal: Reply, resource: ProtectedResource | undefined): Reply {
  const bearer = /Bearer .*/.exec(refusal.headers["www-authenticate"] ?? "")?.[0];
  if (bearer === undefined) return refusal;
  const challenge = resource ? `${bearer}, resource_metadata="${resource.metadataUrl}"` : bearer;
  return { ...refusal, headers: { ...refusal.headers, "www-authenticate": challenge } };
}
