import { createRequire } from 'node:module';
import { type INestApplication, Injectable } from '@nestjs/common';
import type * as Swagger from '@nestjs/swagger';
import { ProtocolDriversService } from '../peers/protocol-drivers.service.js';
import { VERSION } from '../wire/version.js';
import { allowNulls, markOptionalBodies } from './openapi-corrections.js';
import { settingsModels, typePeersByProtocol } from './openapi-peers.js';

@Injectable()
export class OpenApiService {
  private app?: INestApplication;
  private built?: Swagger.OpenAPIObject;

  constructor(private readonly drivers: ProtocolDriversService) {}

  describe(app: INestApplication): void {
    this.app = app;
  }

  /** Loaded and built on first use, to keep that out of the start-up time. */
  document(): Swagger.OpenAPIObject | undefined {
    this.built ??= this.app && this.build(this.app);
    return this.built;
  }

  private build(app: INestApplication): Swagger.OpenAPIObject {
    const { DocumentBuilder, SwaggerModule } = createRequire(import.meta.url)('@nestjs/swagger') as typeof Swagger;
    const about = new DocumentBuilder()
      .setTitle('Handfast')
      .setVersion(VERSION)
      .addBearerAuth({ type: 'http', bearerFormat: 'token' })
      // For a plugin's routes, which need a token even where they do not say so.
      .addSecurityRequirements('bearer');
    const drivers = this.drivers.all();
    const document = SwaggerModule.createDocument(app, about.build(), { extraModels: settingsModels(drivers) });
    typePeersByProtocol(document.components?.schemas ?? {}, drivers);
    allowNulls(document.components?.schemas ?? {});
    markOptionalBodies(document);
    return document;
  }
}
