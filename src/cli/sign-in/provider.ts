// Gets an ID token from the company's provider. openid-client speaks the protocol.

import * as oidc from "openid-client";
import * as z from "zod";
import { notice } from "../../runtime/node/observing/log.js";
import { keySourceUrl } from "../../settings/identity-providers.js";
import { redirectUriSchema } from "../../settings/people.js";
import { invalid, withErrorPrefix } from "../../support/errors.js";
import { transport } from "../connection/transport.js";
import { openBrowser, receiveRedirect } from "./browser.js";

/** The answer of `GET /signin/<provider>`. */
export const instructionsSchema = z.object({
  issuer: z.string(),
  clientId: z.string(),
  publicClientSecret: z.string().optional(),
  scopes: z.array(z.string()),
  redirectUri: redirectUriSchema,
});

type Instructions = z.output<typeof instructionsSchema>;

export interface FlowOptions {
  readonly device?: boolean;
  readonly browser?: boolean;
}

/** RFC 7636. */
async function newPkce(): Promise<{ verifier: string; challenge: Record<string, string> }> {
  const verifier = oidc.randomPKCECodeVerifier();
  const code_challenge = await oidc.calculatePKCECodeChallenge(verifier);
  return { verifier, challenge: { code_challenge, code_challenge_method: "S256" } };
}

/** Nothing but HTTPS and loopback is fetched or opened, whatever the server or the provider names. */
function secureUrl(url: string): URL {
  return withErrorPrefix("a URL of the provider", () => keySourceUrl(url));
}

function discover({ issuer, clientId, publicClientSecret }: Instructions): Promise<oidc.Configuration> {
  // The provider is not under the server's private CA.
  const send = transport();
  const authentication = publicClientSecret ? oidc.ClientSecretPost(publicClientSecret) : oidc.None();
  return oidc.discovery(secureUrl(issuer), clientId, undefined, authentication, {
    // `secureUrl` is the check instead, since it allows plain HTTP on loopback.
    execute: [oidc.allowInsecureRequests],
    [oidc.customFetch]: (url, options) =>
      send(new Request(secureUrl(url), options as RequestInit), { signal: options.signal }),
  });
}

/** RFC 8252. */
async function loopbackFlow(
  config: oidc.Configuration,
  { scopes, redirectUri }: Instructions,
  { browser }: FlowOptions,
): Promise<oidc.TokenEndpointResponse> {
  const [{ verifier, challenge }, state, nonce] = [await newPkce(), oidc.randomState(), oidc.randomNonce()];
  const answer = await receiveRedirect(new URL(redirectUri), state, (redirect_uri) => {
    const parameters = { redirect_uri, scope: scopes.join(" "), state, nonce, ...challenge };
    const { href } = secureUrl(oidc.buildAuthorizationUrl(config, parameters).href);
    notice(`to sign in, open ${href}`);
    if (browser !== false) openBrowser(href);
  });
  const checks = { pkceCodeVerifier: verifier, expectedState: state, expectedNonce: nonce };
  return oidc.authorizationCodeGrant(config, answer, checks);
}

/** RFC 8628. Keycloak may insist on PKCE here too, and other providers ignore it. */
async function deviceFlow(
  config: oidc.Configuration,
  { scopes }: Instructions,
): Promise<oidc.TokenEndpointResponse> {
  if (!config.serverMetadata().device_authorization_endpoint)
    throw invalid("the provider has no device flow; leave out --device");
  const { verifier, challenge } = await newPkce();
  const started = await oidc.initiateDeviceAuthorization(config, { scope: scopes.join(" "), ...challenge });
  const { href } = secureUrl(started.verification_uri);
  notice(`to sign in, open ${href} on any device, and enter the code ${started.user_code}`);
  return oidc.pollDeviceAuthorizationGrant(config, started, { code_verifier: verifier });
}

/** The library's errors carry the provider's whole answer, of which only these two fields are safe to show. */
function plainly(error: unknown): unknown {
  if (error instanceof oidc.ResponseBodyError || error instanceof oidc.AuthorizationResponseError)
    return new Error([error.error, error.error_description].filter(Boolean).join(": "));
  if (!(error instanceof oidc.ClientError)) return error;
  return error.cause instanceof Error && error.cause.cause instanceof Error
    ? error.cause
    : new Error(error.cause instanceof Error ? error.cause.message : error.message);
}

export async function identityTokenFrom(instructions: Instructions, options: FlowOptions): Promise<string> {
  try {
    const flow = options.device ? deviceFlow : loopbackFlow;
    const { id_token } = await flow(await discover(instructions), instructions, options);
    if (id_token === undefined) throw new Error("its answer has no ID token");
    return id_token;
  } catch (error) {
    throw new Error(`the sign-in at ${instructions.issuer} failed`, { cause: plainly(error) });
  }
}
