// A small service behind Taper's guard, in remote mode. Run it with `node examples/service.js`.

import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { createGuard } from "taper-auth/guard";

const guard = await createGuard({ url: process.env.TAPER_URL ?? "http://127.0.0.1:8080" });
const projects = new Map();
const app = new Hono();

app.use(guard.hono());

app.get("/projects/:org/:name", (c) => {
  const project = projects.get(c.req.path);
  return project ? c.json(project) : c.notFound();
});

app.put("/projects/:org/:name", (c) => {
  const project = { name: c.req.param("name"), savedBy: c.get("principal").subject };
  projects.set(c.req.path, project);
  return c.json(project);
});

serve({ fetch: app.fetch, hostname: "127.0.0.1", port: Number(process.env.PORT ?? 3000) }, ({ port }) => {
  console.log(`The example service is listening on http://127.0.0.1:${port}`);
});
