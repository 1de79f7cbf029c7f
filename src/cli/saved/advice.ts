// When the server refuses a saved token, the refusal says what to run.

import { parseUserName } from "../../access/names.js";
import type { PlainResponse, RoundTrip } from "../../client/round-trip.js";
import { CAUSE_HEADER } from "../../support/errors.js";
import type { SavedLogin } from "./logins.js";

export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

export function loginCommand({ url, subject, manage, provider }: SavedLogin): string {
  const user = parseUserName(subject) ? ` -u ${subject}` : "";
  const who = provider === undefined ? user : ` --provider ${shellWord(provider)}`;
  return `taper auth login --url ${shellWord(url)}${who}${manage ? " --manage" : ""}`;
}

function adviceOn({ status, headers }: PlainResponse, login: SavedLogin): string | undefined {
  if (status === 401) return `to log in again, run: ${loginCommand(login)}`;
  if (login.manage || headers.get(CAUSE_HEADER) !== "cannot_manage") return undefined;
  return `for a saved login that may manage, run: ${loginCommand({ ...login, manage: true })}`;
}

function bodyOf({ text }: PlainResponse): Record<string, unknown> {
  try {
    return Object(JSON.parse(text));
  } catch {
    return {};
  }
}

export function advising(exchange: RoundTrip, login: SavedLogin): RoundTrip {
  return async (request, signal) => {
    const response = await exchange(request, signal);
    if (![401, 403].includes(response.status) || request.headers.authorization !== `Bearer ${login.token}`)
      return response;
    const body = bodyOf(response);
    const detail = body.detail ?? body.errorMessage;
    const advice = typeof detail === "string" && adviceOn(response, login);
    return advice
      ? { ...response, text: JSON.stringify({ ...body, detail: `${detail}; ${advice}` }) }
      : response;
  };
}
