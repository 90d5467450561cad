"""A small Django site that keeps its sessions and its database rows in the cache.

Its pages list packages from the SQLite file $CATALOG, through the cache at $CACHE.
"""
import os
from typing import Any

from django.conf import settings  # type: ignore
from django.core.cache import cache  # type: ignore
from django.core.wsgi import get_wsgi_application  # type: ignore
from django.db import connection  # type: ignore
from django.http import HttpResponse  # type: ignore
from django.template import Context, Engine  # type: ignore
from django.urls import path  # type: ignore

settings.configure(
    ALLOWED_HOSTS=["127.0.0.1"], SECRET_KEY=os.urandom(16).hex(), ROOT_URLCONF=__name__,
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": os.environ["CATALOG"],
                           "CONN_MAX_AGE": None}},
    CACHES={"default": {"BACKEND": "django.core.cache.backends.memcached.PyMemcacheCache",
                        "LOCATION": os.environ["CACHE"], "TIMEOUT": 3600,
                        "OPTIONS": {"no_delay": True}}},
    MIDDLEWARE=["django.contrib.sessions.middleware.SessionMiddleware"],
    SESSION_ENGINE="django.contrib.sessions.backends.cache")
application = get_wsgi_application()
PAGE = Engine().from_string("""<h1>Page {{ pages }}</h1>
{% for package in packages %}<p>{{ package.Package }}: {{ package.Description }}</p>{% endfor %}""")


def read_package(number: str) -> dict[str, str]:
    with connection.cursor() as cursor:
        cursor.execute("SELECT name, text FROM field WHERE package = %s", [int(number)])
        return dict(cursor.fetchall())


def listing(request: Any) -> Any:
    keys = [f"package:{number}" for number in request.GET["packages"].split(",")]
    packages = cache.get_many(keys)
    missing = {key: read_package(key.partition(":")[2]) for key in set(keys) - set(packages)}
    if missing:
        cache.set_many(missing)
    request.session["pages"] = request.session.get("pages", 0) + 1
    context = {"pages": request.session["pages"], "packages": (packages | missing).values()}
    return HttpResponse(PAGE.render(Context(context)), headers={"Queries": len(missing)})


urlpatterns = [path("", listing)]
