// A test's view of a running Taper. Credentials are plain header objects, so they combine by spreading.

import { expect } from "vitest";
import { contractOf } from "./contract.js";

export const SECRET_KEY = "7a".repeat(32);
export const STORAGE_KEY = "5b".repeat(32);
export const ADMIN_PASSWORD = "the admin's test password";
export const PASSWORD = "correct horse";
export const SETTINGS = {
  secretKey: SECRET_KEY,
  storageKey: STORAGE_KEY,
  adminPassword: ADMIN_PASSWORD,
  trustedProxies: "127.0.0.1",
};

export const MANAGEMENT = "/consumerauthorization/authorization/mgmt/token";
export const SELF_SERVICE = "/consumerauthorization/authorization-token";

export const basic = (user, password = PASSWORD) => ({
  authorization: `Basic ${Buffer.from(`${user}:${password}`).toString("base64")}`,
});
export const bearer = (token) => ({ authorization: `Bearer ${token}` });
export const from = (address) => ({ "x-forwarded-for": address });
export const asAdmin = basic("system/admin", ADMIN_PASSWORD);

const isRaw = (body) =>
  typeof body === "string" ||
  body instanceof Uint8Array ||
  body instanceof URLSearchParams ||
  body instanceof ReadableStream;

/** Asserts the status and gives the body. */
export async function ok(answering, status = 200) {
  const answer = await answering;
  expect(answer.status, answer.text).toBe(status);
  return answer.body;
}

/** Asserts the status, and that the answer names the cause. */
export async function refused(answering, status, cause = "") {
  const answer = await answering;
  expect(answer.status, answer.text).toBe(status);
  expect(answer.body.detail ?? answer.body.errorMessage ?? answer.body.error).toMatch(cause);
  return answer;
}

export async function apiOf(url, transport = fetch) {
  const holdToContract = contractOf(await (await transport(`${url}/openapi`)).json());

  async function send(method, path, headers = {}, body = undefined) {
    const payload = body === undefined || isRaw(body) ? body : JSON.stringify(body);
    const response = await transport(url + path, { method, headers, body: payload, duplex: "half" });
    const text = await response.text();
    const isJson = text !== "" && response.headers.get("content-type")?.includes("json");
    const answer = {
      status: response.status,
      headers: response.headers,
      text,
      body: isJson ? JSON.parse(text) : undefined,
    };
    holdToContract(method, new URL(url + path).pathname, answer);
    return answer;
  }

  const api = {
    url,
    send,
    get: (path, headers) => send("GET", path, headers),
    post: (path, headers, body) => send("POST", path, headers, body),
    put: (path, headers, body) => send("PUT", path, headers, body),
    delete: (path, headers) => send("DELETE", path, headers),
    login: (headers, body) => ok(api.post("/login", headers, body)),
    token: async (headers, body) => (await api.login(headers, body)).token,
    /** The credentials of a new child token. */
    child: async (headers, body) => bearer(await api.token(headers, body)),
    status: async (headers) => (await api.get("/whoami", headers)).status,
    allows: async (headers, method, path, sla) =>
      (await ok(api.post("/authorize", headers, { method, path, sla }))).allowed,
    forward: (headers, method, uri) =>
      api.get("/forward", { ...headers, "x-forwarded-method": method, "x-forwarded-uri": uri }),

    /** Creates a user and gives its password credentials. */
    async user(subject, allow = [`all:${subject.split("/")[0]}`], { deny, groups } = {}) {
      const record = { password: PASSWORD, accessRule: { allow, deny }, groups };
      await ok(api.put(`/users/${subject}?allowCrossOrganizationAccess=true`, asAdmin, record), 201);
      return basic(subject);
    },

    /** Creates an API key and gives its header. */
    key: async (name, body = {}) => ({
      "x-api-key": (await ok(api.put(`/apikeys/${name}`, asAdmin, body), 201)).key,
    }),
  };
  return api;
}
