// Signing in with the company's identity provider. The client runs the flow there, and brings the ID token here.

import * as z from "zod";
import { nameSchema } from "../../access/schemas.js";
import { json } from "../../contract/reply.js";
import {
  authenticatePerson,
  signInProvider,
  verifySignIn,
} from "../../issuer/authentication/people/authenticate.js";
import { admitPerson } from "../../issuer/directory/people.js";
import { requireTokens } from "../../issuer/issuer.js";
import { loginWithIdentity } from "../../issuer/tokens/identity-login.js";
import { TaperError } from "../../support/errors.js";
import { fields, validate } from "../../support/schema.js";
import type { Call } from "../call.js";
import { type Route, readQuery } from "../route.js";
import { tokenSchema } from "../schemas.js";
import { loginAnswer, loginBody, readLoginRequest } from "./login.js";

const path = "/signin/:provider";
const params = z.object({ provider: nameSchema });

const instructions = z.strictObject({
  issuer: z.string(),
  clientId: z.string(),
  publicClientSecret: z.string().optional(),
  scopes: z.array(z.string()),
  redirectUri: z.string().describe("With no port in it, any will do"),
});

const identityToken = tokenSchema.describe("An ID token from the last five minutes");
const signInBody = fields({ identityToken, ...loginBody.shape });
/** Validated first, so that a stranger is refused before the rules in the body are parsed. */
const identityPart = z.object({ identityToken });

function providerOf(call: Call): string {
  requireTokens(call.issuer);
  readQuery(call, undefined);
  return validate(params, call.context.req.param()).provider;
}

export const signInRoutes: readonly Route[] = [
  {
    method: "GET",
    path,
    summary: "Say how to get an ID token from a provider that signs people in",
    manages: false,
    credentials: "none",
    params,
    answers: { 200: instructions },
    run(call) {
      const { source, people } = signInProvider(call.issuer, providerOf(call));
      const { issuer, audience: clientId } = source.provider;
      const { publicClientSecret, scopes, redirectUri } = people;
      return json(200, { issuer, clientId, publicClientSecret, scopes, redirectUri });
    },
  },
  {
    method: "POST",
    path,
    summary:
      "Trade a person's ID token for a token with their rights or fewer; manage is false unless asked for",
    manages: false,
    credentials: "optional",
    params,
    body: signInBody,
    answers: { 200: loginAnswer },
    async run(call) {
      const { issuer, origin } = call;
      const provider = providerOf(call);
      const sent = await call.json();
      const signIn = await verifySignIn(issuer, provider, validate(identityPart, sent).identityToken);
      const request = await readLoginRequest(validate(signInBody, sent));
      const user = await admitPerson(issuer, signIn, origin.address).catch((error: unknown) => {
        throw error instanceof TaperError ? error.about({ externalSubject: signIn.person.sub }) : error;
      });
      const apiKey = call.incoming.header("x-api-key");
      const caller = await authenticatePerson(issuer, signIn, user, apiKey, origin.address);
      return json(
        200,
        await loginWithIdentity(issuer, caller, { ...request, manage: request.manage ?? false }),
      );
    },
  },
];
