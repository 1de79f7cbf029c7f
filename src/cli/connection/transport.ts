// How the command line sends a request: through the environment's proxy, and trusting a private CA.

import type { RoundTrip } from "../../client/round-trip.js";
import type { Fetch } from "../../runtime/node/github-identity.js";
import { dispatcherFor, readCertificates } from "../../runtime/node/outbound.js";
import { type ChosenProxy, proxyFor } from "../../runtime/node/proxy-choice.js";
import { directSender, type Sender } from "./direct.js";

const UNKNOWN_AUTHORITY =
  /^(UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|DEPTH_ZERO_SELF|SELF_SIGNED|CERT_(UNTRUSTED|SIGNATURE))/;

/** undici is slow to load, so only a request that goes through a proxy loads it. */
function proxiedSender(ca?: string[]): Sender {
  return async ({ url, ...init }, signal) => {
    const undici = await import("undici");
    const dispatcher = await dispatcherFor(new URL(url), { ca });
    try {
      const response = await undici.fetch(url, { ...init, redirect: "manual", signal, dispatcher });
      const body = new Uint8Array(await response.arrayBuffer());
      return { status: response.status, headers: new Map(response.headers), body };
    } finally {
      // A tunnel that never opened would otherwise keep the process alive.
      await dispatcher.destroy();
    }
  };
}

export function isUnknownAuthority(error: unknown): boolean {
  return (
    error instanceof Error && (UNKNOWN_AUTHORITY.test(Object(error).code) || isUnknownAuthority(error.cause))
  );
}

function adviceOn(fault: unknown, proxy: ChosenProxy | undefined, caCert: string | undefined): string {
  if (!isUnknownAuthority(fault))
    return proxy ? `; ${proxy.variable} is set, and applies unless NO_PROXY names the host` : "";
  return caCert === undefined
    ? "; if a private CA signed its certificate, give that CA with --ca-cert or TAPER_CA_CERT"
    : `; the CA in ${caCert} did not sign its certificate, so check --ca-cert or TAPER_CA_CERT`;
}

/** Goes through a proxy where the environment names one, and says what to check if sending fails. */
function sender(caCert?: string): Sender {
  const ca = caCert === undefined ? undefined : readCertificates(caCert);
  const [direct, proxied] = [directSender(ca), proxiedSender(ca)];
  return async (outgoing, signal) => {
    const url = new URL(outgoing.url);
    const proxy = proxyFor(url);
    try {
      return await (proxy ? proxied : direct)(outgoing, signal);
    } catch (error) {
      const cause = Object(error).cause ?? error;
      throw new Error(`cannot reach ${url.origin}${adviceOn(cause, proxy, caCert)}`, { cause });
    }
  };
}

/** For the client's calls. With `caCert`, the certificates in that file are the only ones trusted. */
export function exchange(caCert?: string): RoundTrip {
  const send = sender(caCert);
  return async (request, signal) => {
    const { status, headers, body } = await send(request, signal);
    return {
      status,
      ok: status >= 200 && status < 300,
      headers: { get: (name: string) => headers.get(name.toLowerCase()) ?? null },
      text: new TextDecoder().decode(body),
    };
  };
}

/** The same as a `fetch` that follows no redirect, for libraries that want one. */
export function transport(): Fetch {
  const send = sender();
  return async (request, init) => {
    const { url, method } = request;
    const sent = request.body ? new Uint8Array(await request.arrayBuffer()) : undefined;
    const outgoing = { url, method, headers: Object.fromEntries(request.headers), body: sent };
    const { status, headers, body } = await send(outgoing, init.signal ?? undefined);
    return new Response(body.length > 0 ? body : null, { status, headers: [...headers] });
  };
}
