import re


def test_pages_need_nothing_from_outside(server):
    assert server.http.get("/v1/rooms/nowhere/ranking").status_code == 404
    assert server.http.get("/readyz").status_code == 200
    for page in ("/", "/mic.html", "/docs"):
        assets_used = re.findall(r'<(?!a )[^<>]*(?:src|href)="([^"]+)"', server.http.get(page).text)
        assert assets_used
        assert all(
            "//" not in url and server.http.get(url).status_code == 200 for url in assets_used
        )
