// OAuth's forms, client authentication and errors (RFC 6749).

import * as z from "zod";
import type { Credentials } from "../../contract/credentials.js";
import { errorReply } from "../../contract/refusal.js";
import { invalid, TaperError } from "../../support/errors.js";
import { MAX_PASSWORD_LENGTH } from "../../support/password-hash.js";
import { validate } from "../../support/schema.js";
import type { Call } from "../call.js";
import type { ErrorStyle } from "../errors.js";

/** A refusal that has its own name in OAuth. */
class OAuthError extends TaperError {
  readonly oauthCode: string;

  constructor(oauthCode: string, { code, message, involved }: TaperError) {
    super(code, message, { involved });
    this.oauthCode = oauthCode;
  }
}

/** `invalid`, for a request whose fault has its own name in OAuth. */
export function invalidAs(oauthCode: string, message: string): TaperError {
  return new OAuthError(oauthCode, invalid(message));
}

/** For `catch`: a token that is the grant, not the caller's login, fails with 400 and `oauthCode`. */
export function grantRefusedAs(oauthCode: string): (error: unknown) => never {
  return (error) => {
    const refused = error instanceof TaperError && (error.status === 401 || error.code === "denied");
    throw refused ? new OAuthError(oauthCode, error) : error;
  };
}

function classify(error: TaperError): [status: number, code: string] {
  if (error instanceof OAuthError) return [400, error.oauthCode];
  if (error.code === "too_wide") return [400, "invalid_scope"];
  if (error.code === "audience_too_wide") return [400, "invalid_target"];
  if (error.code === "cannot_manage") return [403, "access_denied"];
  if (error.status === 401) return [401, "invalid_client"];
  if (error.status === 403) return [400, "unauthorized_client"];
  if (error.status === 429 || error.status === 503) return [error.status, "temporarily_unavailable"];
  return [error.status, error.status >= 500 ? "server_error" : "invalid_request"];
}

/** Section 5.2, which also limits the characters of a description. */
export const oauthErrors: ErrorStyle = {
  name: "OAuthError",
  schema: z.strictObject({ error: z.string(), error_description: z.string() }),
  render(error) {
    const [status, code] = classify(error);
    return errorReply(error, status, {
      error: code,
      error_description: error.message.replace(/[^ !#-[\]-~]/g, "?"),
    });
  },
};

export const clientFields = { client_id: z.string().optional(), client_secret: z.string().optional() };

/** These are read as lists (RFC 8693, section 2.1). */
const REPEATABLE = ["audience", "resource"];

/** Section 3.2: an empty parameter is an absent one, an unknown one is ignored, and no other may repeat. */
export async function readForm<Schema extends z.ZodObject>(
  call: Call,
  schema: Schema,
): Promise<z.output<Schema>> {
  const known = Object.keys(schema.shape);
  const misplaced = Object.keys(call.query()).find((name) => known.includes(name));
  if (misplaced) throw invalid(`${misplaced} belongs in the body, not in the URL`);
  const text = (await call.text()).trim();
  if (text.startsWith("{")) throw invalid("the body must be application/x-www-form-urlencoded, not JSON");
  const form = new URLSearchParams(text);
  const values = known.map((name) => {
    const given = form.getAll(name).filter(Boolean);
    if (REPEATABLE.includes(name)) return [name, given];
    if (given.length > 1) throw invalid(`${name} is given twice`);
    return [name, given[0]];
  });
  return validate(schema, Object.fromEntries(values));
}

/** Text that cannot be decoded, such as `100%`, was never encoded. */
function formDecode(text: string): string {
  try {
    return decodeURIComponent(text.replaceAll("+", " "));
  } catch {
    return text;
  }
}

/** Section 2.3.1 has Basic credentials form-encoded. Many clients send them as they are, so either will do. */
export function clientCredentials(call: Call, form: z.output<z.ZodObject<typeof clientFields>>): Credentials {
  const credentials = call.credentials();
  const { login, token, apiToken, apiKey } = credentials;
  if (form.client_secret !== undefined) {
    if (login || token !== undefined || apiToken !== undefined)
      throw invalid("the client authenticates in two ways");
    return { login: { user: form.client_id ?? "", password: form.client_secret }, apiKey };
  }
  if (!login) return credentials;
  const user = formDecode(login.user);
  if ((form.client_id ?? user) !== user) throw invalid("client_id differs from the one in Authorization");
  const password = formDecode(login.password);
  const mayBeRaw = login.password !== password && login.password.length <= MAX_PASSWORD_LENGTH;
  return { login: { user, password, otherSpelling: mayBeRaw ? login.password : undefined }, apiKey };
}
