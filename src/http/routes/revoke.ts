// What is to be revoked is named in the body, so that an empty shell variable in a URL can never mean "everything".

import * as z from "zod";
import { isSubject, SUBJECT_FORMS } from "../../access/names.js";
import { nameSchema } from "../../access/schemas.js";
import { empty } from "../../contract/reply.js";
import { tryOpen } from "../../issuer/authentication/token-checks.js";
import { actingAs } from "../../issuer/authorization/acting.js";
import { revokePresented } from "../../issuer/tokens/revoke.js";
import { revokeAll, revokeById } from "../../issuer/tokens/revoke-by-name.js";
import { invalid } from "../../support/errors.js";
import { fields, validate } from "../../support/schema.js";
import { aboutField } from "../../support/sentence.js";
import type { Call } from "../call.js";
import { refuseCrossSite } from "../cross-site.js";
import { type Route, readQuery } from "../route.js";
import { tokenSchema } from "../schemas.js";

const FORMS = ["token", "subject,id", "organization", "everything"];

const subjectSchema = z.string().trim().refine(isSubject, `must be ${SUBJECT_FORMS}`);

const revokeBody = fields({
  token: tokenSchema.optional().describe("An access or refresh token"),
  subject: subjectSchema.optional().describe("Whose token the id names"),
  id: z
    .string()
    .trim()
    .regex(/^[A-Za-z0-9]{22}$/, "must be a token's id: 22 letters and digits")
    .optional(),
  organization: nameSchema.optional().describe("Every token of this organisation"),
  everything: z.literal(true).optional().describe("Every token there is"),
}).refine(
  (body) => FORMS.includes(Object.keys(body).join()),
  "give token, or subject with id, or organization, or everything, and only one of those",
);

async function revokeText(call: Call, text: string): Promise<void> {
  if (!call.issuer.tokens) throw invalid(aboutField("token", "tokens are off here, so nothing was revoked"));
  const token = await tryOpen(call.issuer, text);
  if (!token)
    throw invalid(aboutField("token", "is damaged or not from this service, so nothing was revoked"));
  await revokePresented(call.issuer, token, call.credentials(), call.origin);
}

async function revokeNamed(
  call: Call,
  { subject, id, organization }: z.output<typeof revokeBody>,
): Promise<void> {
  refuseCrossSite(call);
  const caller = await call.authenticate();
  const issuer = actingAs(call.issuer, caller);
  await (subject && id ? revokeById(issuer, caller, subject, id) : revokeAll(issuer, caller, organization));
}

export const revokeRoute: Route = {
  method: "POST",
  path: "/revoke",
  summary: "Revoke a token and its descendants, or all the tokens of an organisation or of everyone",
  manages: "others",
  credentials: "optional",
  body: revokeBody,
  answers: { 204: null },
  async run(call) {
    readQuery(call, undefined);
    const body = validate(revokeBody, await call.json());
    await (body.token === undefined ? revokeNamed(call, body) : revokeText(call, body.token));
    return empty(204);
  },
};
