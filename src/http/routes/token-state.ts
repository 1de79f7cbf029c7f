import * as z from "zod";
import { json } from "../../contract/reply.js";
import { TOKEN_STATES } from "../../contract/token-state.js";
import { stateOf } from "../../issuer/tokens/state.js";
import { fields, validate } from "../../support/schema.js";
import { type Route, readQuery } from "../route.js";
import { tokenSchema } from "../schemas.js";

const body = fields({ token: tokenSchema });

export const tokenStateRoute: Route = {
  method: "POST",
  path: "/token-state",
  summary: "Ask whether a token that one holds was revoked, even if it is signed or has expired",
  manages: false,
  credentials: "none",
  body,
  answers: { 200: z.strictObject({ state: z.enum(TOKEN_STATES) }) },
  async run(call) {
    readQuery(call, undefined);
    const { token } = validate(body, await call.json());
    return json(200, { state: await stateOf(call.issuer, token) });
  },
};
