// The browser's part in a sign-in: it is sent to the provider, and comes back to a port on this machine.

import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import open from "open";
import { fingerprint } from "../../support/bytes.js";

const TIMEOUT_MINUTES = 5;

/** A failure is no error, since the URL has been printed too. */
export function openBrowser(url: string): void {
  const { BROWSER } = process.env;
  open(url, BROWSER ? { app: { name: BROWSER } } : {}).catch(() => {});
}

/**
 * Listens at `redirectUri`, on any free port if it names none, and tells `begin` where. Resolves to the URL with which
 * the browser comes back. Any page can send a request here, so one that lacks `state` neither counts nor ends the wait.
 */
export async function receiveRedirect(
  redirectUri: URL,
  state: string,
  begin: (listeningAt: string) => void,
): Promise<URL> {
  const server = createServer().listen(Number(redirectUri.port), "127.0.0.1");
  await once(server, "listening");
  const here = new URL(redirectUri);
  here.port = String((server.address() as AddressInfo).port);
  let timer: NodeJS.Timeout | undefined;
  try {
    return await new Promise<URL>((resolve, reject) => {
      const late = `the browser did not come back in ${TIMEOUT_MINUTES} minutes; if it is on another machine, add --device`;
      timer = setTimeout(() => reject(new Error(late)), TIMEOUT_MINUTES * 60_000);
      server.on("request", ({ url = "" }, response) => {
        const arrived = new URL(here);
        arrived.search = /\?.*/.exec(url)?.[0] ?? "";
        const isOurs = fingerprint(arrived.searchParams.get("state") ?? "") === fingerprint(state);
        response.writeHead(isOurs ? 200 : 404, { "content-type": "text/plain", "cache-control": "no-store" });
        response.end(isOurs ? "You can close this page. The terminal has the result.\n" : "Not found\n");
        if (isOurs) response.once("close", () => resolve(arrived));
      });
      begin(here.href);
    });
  } finally {
    clearTimeout(timer);
    server.close().closeAllConnections();
  }
}
