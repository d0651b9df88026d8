import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { Controller, Get, type INestApplication, Injectable, Param, Res } from '@nestjs/common';
import type { OpenAPIObject } from '@nestjs/swagger';
import type { FastifyReply } from 'fastify';
import { Needs, WithoutToken } from '../http/access.js';
import { Answers, shape } from '../http/answers.js';
import { loadSwagger } from '../http/described.js';
import { Problem } from '../http/problem.js';
import { VERSION } from '../wire/version.js';
import { API_PAGE, API_PAGE_POLICY, API_PAGE_SCRIPT } from './api-page.js';

const SWAGGER_FILES = new Map([
  ['swagger-ui.css', 'text/css'],
  ['swagger-ui-bundle.js', 'text/javascript'],
]);

@Injectable()
export class OpenApi {
  private app?: INestApplication;
  private built?: OpenAPIObject;

  describe(app: INestApplication): void {
    this.app = app;
  }

  /** Built on first use, to keep it out of the start-up time. */
  async document(): Promise<OpenAPIObject | undefined> {
    const { DocumentBuilder, SwaggerModule } = await loadSwagger();
    const about = new DocumentBuilder()
      .setTitle('Handfast')
      .setVersion(VERSION)
      .addBearerAuth({ type: 'http', bearerFormat: 'token' });
    this.built ??= this.app && SwaggerModule.createDocument(this.app, about.build());
    return this.built;
  }
}

@Controller()
export class OpenApiController {
  constructor(private readonly openApi: OpenApi) {}

  @Get('api/v1/openapi.json')
  @Needs('read', 'This description of the API')
  @Answers(200, shape.object)
  document(): Promise<OpenAPIObject | undefined> {
    return this.openApi.document();
  }

  @Get('docs')
  @WithoutToken('page')
  page(@Res({ passthrough: true }) reply: FastifyReply): Buffer {
    void reply.type('text/html; charset=utf-8').header('content-security-policy', API_PAGE_POLICY);
    return Buffer.from(API_PAGE);
  }

  @Get('docs/:file')
  @WithoutToken('page')
  async file(@Param('file') file: string, @Res({ passthrough: true }) reply: FastifyReply): Promise<Buffer> {
    const type = file === 'page.js' ? 'text/javascript' : SWAGGER_FILES.get(file);
    if (!type) throw new Problem(404, 'not_found', 'The API page has no such file.');
    void reply.type(`${type}; charset=utf-8`);
    return file === 'page.js'
      ? Buffer.from(API_PAGE_SCRIPT)
      : readFile(createRequire(import.meta.url).resolve(`swagger-ui-dist/${file}`));
  }
}
