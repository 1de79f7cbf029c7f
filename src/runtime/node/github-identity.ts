// Asks GitHub Actions for the running job's identity token.

import { setTimeout as sleep } from "node:timers/promises";
import { invalid } from "../../support/errors.js";

export type Fetch = (request: Request, init: RequestInit) => Promise<Response>;

const TIMEOUT_MS = 20_000;
// GitHub's own toolkit retries these statuses this often, doubling its pause each time: about ten seconds in all.
// https://github.com/actions/toolkit/blob/main/packages/http-client/src/index.ts
const RETRIED_STATUSES = [502, 503, 504];
const MOST_RETRIES = 10;
const FIRST_PAUSE_MS = 10;

async function fetchToken(request: Request, transport: Fetch): Promise<string> {
  for (let retries = 0; ; retries++) {
    const response = await transport(request.clone(), { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const { value } = Object(await response.json().catch(() => undefined));
    if (response.ok && typeof value === "string") return value;
    if (retries === MOST_RETRIES || !RETRIED_STATUSES.includes(response.status))
      throw new Error(`HTTP ${response.status}`);
    await sleep(FIRST_PAUSE_MS * 2 ** retries);
  }
}

export async function askGitHub(
  url: string,
  bearer: string,
  audience: string,
  transport: Fetch,
): Promise<string> {
  // Checked here because the errors of URL and Request would quote these values, which are secret.
  if (!URL.canParse(url) || !/^[!-~]+$/.test(bearer))
    throw invalid("ACTIONS_ID_TOKEN_REQUEST_URL or ACTIONS_ID_TOKEN_REQUEST_TOKEN is damaged");
  const target = new URL(url);
  target.searchParams.set("audience", audience);
  const request = new Request(target, { headers: { authorization: `Bearer ${bearer}` }, redirect: "manual" });
  try {
    return await fetchToken(request, transport);
  } catch (cause) {
    throw new Error(`GitHub, at ${target.origin}, gave no identity token`, { cause });
  }
}
