// A route is declared once. The same schemas validate its requests and describe it in the OpenAPI document.

import type * as z from "zod";
import { refuseUseLimited } from "../access/narrow.js";
import type { Reply } from "../contract/reply.js";
import type { Caller } from "../issuer/authentication/caller.js";
import { actingAs } from "../issuer/authorization/acting.js";
import { assertAllowed, assertMayManage, isSelf, spendUse } from "../issuer/authorization/authorize.js";
import { assertMayGiveLastingAccess } from "../issuer/authorization/lasting-access.js";
import type { Issuer } from "../issuer/issuer.js";
import { withErrorPrefix } from "../support/errors.js";
import { yieldToEventLoop } from "../support/scheduler.js";
import { fields, validate } from "../support/schema.js";
import { type Call, jsonIn } from "./call.js";
import { refuseCrossSite } from "./cross-site.js";
import type { ErrorStyle } from "./errors.js";

export type Method = "GET" | "POST" | "PUT" | "PATCH" | "DELETE" | "ANY";

export interface Description<Params = z.ZodObject, Query = z.ZodObject, Body = z.ZodType> {
  readonly method: Method;
  readonly path: string;
  readonly summary: string;
  /**
   * Whether it reads or changes users, keys or tokens, and so is closed to a credential with `manage: false`.
   * "others" leaves such a credential its own tokens.
   */
  readonly manages: boolean | "others";
  readonly params?: Params;
  readonly query?: Query;
  readonly headers?: z.ZodObject;
  /** JSON, unless `form` is set. */
  readonly body?: Body;
  readonly form?: true;
  readonly bodyLimit?: number;
  /** By status: the JSON that it gives, "text", or null for no body. */
  readonly answers: Readonly<Record<number, z.ZodType | "text" | null>>;
  readonly errors?: ErrorStyle;
}

/** A request that is only tried, within `call`. Its parts are as they would be sent. */
export interface Rehearsal {
  readonly call: Call;
  readonly issuer: Issuer;
  readonly caller: Caller;
  readonly params: Readonly<Record<string, string>>;
  readonly query: Readonly<Record<string, string>>;
  readonly body: unknown;
}

export interface Route extends Description {
  readonly credentials: "none" | "optional" | "required";
  run(call: Call): Reply | Promise<Reply>;
  /** Judges and handles it as `run` would, and spends no use. */
  rehearse?(request: Rehearsal): Promise<Reply>;
}

export interface Permit<Params, Query> {
  readonly issuer: Issuer;
  readonly caller: Caller;
  readonly params: Params;
  readonly query: Query;
  /** Throws unless the caller's rule allows this very request. */
  byRule(): void;
}

interface Guarded<Params extends z.ZodObject, Query extends z.ZodObject, Body extends z.ZodType>
  extends Description<Params, Query, Body> {
  /**
   * Who may call: by default, those whose rule allows the request. Passing spends a use.
   * "self" admits any caller and spends none, for routes that concern only the caller's own credential.
   */
  readonly permit?: "self" | ((request: Permit<z.output<Params>, z.output<Query>>) => void);
  /** It can give access that outlasts the request, so it refuses a use-limited token, and most people who signed in. */
  readonly lasting?: true;
  /** No new X-Api-Token comes with the answer: it would have more rights than a narrowed token, or be dead already. */
  readonly narrows?: true;
  handle(
    request: Omit<Permit<z.output<Params>, z.output<Query>>, "byRule"> & { body: z.output<Body>; call: Call },
  ): Reply | Promise<Reply>;
}

const LARGE_BODY = 32 * 1024;
const NOTHING = fields({});

/** An unknown parameter is refused like an unknown field: `/login?limitAllow=...` must not give full rights. */
export function readQuery<Query extends z.ZodObject>(
  call: Pick<Call, "query">,
  schema: Query | undefined,
): z.output<Query> {
  const query = call.query();
  if (!schema && Object.keys(query).length === 0) return {} as z.output<Query>;
  return withErrorPrefix("the query", () => validate(schema ?? NOTHING, query)) as z.output<Query>;
}

/** From the validated parameters, not the URL, so that it is the same wherever the app is mounted. */
function ownPath(pattern: string, params: Record<string, unknown>): string {
  return pattern.replace(/:(\w+)/g, (_, name: string) => String(params[name]));
}

/** A route for authenticated callers only. */
export function guarded<Params extends z.ZodObject, Query extends z.ZodObject, Body extends z.ZodType>(
  route: Guarded<Params, Query, Body>,
): Route {
  const { permit = ({ byRule }): void => byRule() } = route;
  const manages = route.manages !== false;

  type Admitted = Omit<Permit<z.output<Params>, z.output<Query>>, "byRule">;

  async function authorize(
    issuer: Issuer,
    caller: Caller,
    sentParams: object,
    sent: Pick<Call, "query">,
  ): Promise<Admitted> {
    const params = (route.params ? validate(route.params, sentParams) : {}) as z.output<Params>;
    if (manages && !(route.manages === "others" && isSelf(caller, params))) assertMayManage(caller);
    if (route.lasting) refuseUseLimited(caller.grant);
    const query = readQuery(sent, route.query);
    if (permit !== "self") {
      const byRule = (): void => assertAllowed(caller, route.method, ownPath(route.path, params));
      permit({ issuer, caller, params, query, byRule });
    }
    // Deleting gives nothing, and a remedy must stay open.
    if (route.lasting && route.method !== "DELETE") await assertMayGiveLastingAccess(issuer, caller);
    return { issuer, caller, params, query };
  }

  async function admit(call: Call): Promise<Admitted> {
    return authorize(call.issuer, await call.authenticate(), call.context.req.param(), call);
  }

  return {
    ...route,
    credentials: "required",
    async rehearse({ call, issuer, caller, params, query, body: sent }) {
      const admitted = await authorize(issuer, caller, params, { query: () => query });
      return route.handle({
        ...admitted,
        body: (route.body && validate(route.body, sent)) as z.output<Body>,
        call,
      });
    },
    async run(call) {
      if (manages && route.method === "POST") refuseCrossSite(call);
      // Only a caller with the right may make the server hold a body beyond the usual limit.
      if (route.bodyLimit !== undefined) await admit(call);
      // The client chooses when its body arrives, so it is judged after that.
      const received = route.body && (await call.received(route.bodyLimit));
      const large = received !== undefined && received.length > LARGE_BODY;
      const { caller, params, query } = await admit(call);
      // For a large body, decoding, validating and handling each get their own tick of the event loop.
      if (large) await yieldToEventLoop();
      const sent = received && jsonIn(received, route.bodyLimit);
      if (large) await yieldToEventLoop();
      const body = (route.body && validate(route.body, sent)) as z.output<Body>;
      if (large) await yieldToEventLoop();
      if (permit !== "self") await spendUse(call.issuer, caller.grant);
      const issuer = manages ? actingAs(call.issuer, caller, () => call.authenticate()) : call.issuer;
      const reply = await route.handle({ issuer, caller, params, query, body, call });
      return route.narrows && caller.via !== "token" ? reply : call.succeeded(caller, reply);
    },
  };
}
